"""Small OpenDSS models of our own, and scenarios on them as a scenario file's keys."""

from pathlib import Path

SOURCE = """\
clear
set defaultbasefrequency=60
new circuit.own bus1=grid basekv=12.47 pu=1 mvasc3=400 mvasc1=420
new linecode.three nphases=3 units=km rmatrix=[.31|.10 .32|.09 .10 .31] xmatrix=[.66|.30 .64|.24 .27 .67]
~ cmatrix=[9|-2 9|-1 -2 9]
"""

# Wye with a regulator on each phase, a single-phase lateral, and an unearthed section behind a transformer.
TOWN = (
    SOURCE
    + "".join(
        f"new transformer.reg{n} phases=1 buses=[grid.{n} head.{n}] kvs=[7.2 7.2] kvas=[3000 3000] xhl=.1\n"
        f"~ %loadloss=.01\nnew regcontrol.reg{n} transformer=reg{n} winding=2 vreg=122 band=1 ptratio=60\n"
        for n in (1, 2, 3)
    )
    + """\
new linecode.one nphases=1 units=km rmatrix=[.8] xmatrix=[.85] cmatrix=[7]
new line.trunk bus1=head bus2=mill linecode=three length=4 units=km normamps=300
new line.spur bus1=mill bus2=farm linecode=three length=4 units=km
new line.lateral phases=1 bus1=mill.2 bus2=lane.2 linecode=one length=3 units=km
new transformer.works phases=3 buses=[mill works] conns=[delta delta] kvs=[12.47 4.8] kvas=[1500 1500] xhl=3
new line.yard bus1=works bus2=yard linecode=three length=.8 units=km
new capacitor.bank bus1=farm phases=3 kv=12.47 kvar=300
new load.mill_a bus1=mill.1 phases=1 kv=7.2 kw=520 kvar=230 model=1
new load.mill_c bus1=mill.3 phases=1 kv=7.2 kw=210 kvar=90 model=2
new load.farm_a bus1=farm.1 phases=1 kv=7.2 kw=330 kvar=140 model=5
new load.farm_bc bus1=farm.2.3 phases=1 conn=delta kv=12.47 kw=260 kvar=120 model=1
new load.houses bus1=lane.2 phases=1 kv=7.2 kw=180 kvar=60 model=4 cvrwatts=.8 cvrvars=3
~ vminpu=.85 vmaxpu=1.15
new load.motors bus1=yard phases=3 conn=delta kv=4.8 kw=380 kvar=190 model=1
new load.furnace bus1=yard.3.1 phases=1 conn=delta kv=4.8 kw=170 kvar=50 model=2
set voltagebases=[12.47 4.8]
calcvoltagebases
solve
"""
)

# Four wires at low voltage, with the neutral earthed only at the transformer.
STREET = (
    SOURCE
    + """\
new transformer.pole phases=3 buses=[grid pole.1.2.3.4] conns=[delta wye] kvs=[12.47 .4] kvas=[250 250] xhl=4
new reactor.earth phases=1 bus1=pole.4 bus2=pole.0 r=.5 x=0
new linecode.four nphases=4 units=km rmatrix=[.37|.05 .37|.05 .05 .37|.05 .05 .05 .37]
~ xmatrix=[.78|.70 .78|.68 .70 .78|.70 .68 .70 .78] cmatrix=[0|0 0|0 0 0|0 0 0 0]
new line.near phases=4 bus1=pole.1.2.3.4 bus2=corner.1.2.3.4 linecode=four length=.2 units=km
new line.far phases=4 bus1=corner.1.2.3.4 bus2=end.1.2.3.4 linecode=four length=.2 units=km
new load.shop bus1=corner.1.2.3.4 phases=3 kv=.4 kw=30 kvar=12 model=1
new load.first bus1=corner.2.4 phases=1 kv=.23 kw=7 kvar=2 model=2
new load.second bus1=end.1.4 phases=1 kv=.23 kw=6 kvar=2 model=1
new load.third bus1=end.3.4 phases=1 kv=.23 kw=4 kvar=1 model=5
set voltagebases=[12.47 .4]
calcvoltagebases
solve
"""
)


def unit(bus: int | str, rating_mw: float, **keys: object) -> dict:
    return {"name": f"at{bus}", "bus": bus, "rating_mw": rating_mw, **keys}


def site(feeder: Path, pv: list[dict], band=(0.95, 1.05), load_scale: float = 0.8, **keys: object) -> dict:
    return {
        "feeder": str(feeder),
        "model": "ac3",
        "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
        "voltage": {"tight_pu": list(band), "loose_pu": [0.9, 1.1], "substation_pu": [0.95, 1.05]},
        "uncertainty": {"load": {"scale": load_scale, "relative_std": 0.1}, "solar": {"low": 0.2, "high": 1}},
        "pv": pv,
        **keys,
    }


def town(folder: Path) -> dict:
    (path := folder / "town.dss").write_text(TOWN)
    pv = [unit("farm", 1.2), unit("lane", 0.5), unit("yard", 0.3, phases=[1, 2]), unit("works", 0.3)]
    return site(path, pv, (0.966, 1.034))


def street(folder: Path) -> dict:
    (path := folder / "street.dss").write_text(STREET)
    return site(path, [unit("corner", 0.04), unit("end", 0.015, phases=[2])], (0.975, 1.025))
