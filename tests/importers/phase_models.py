"""Unbalanced OpenDSS models: one trunk, and a part of each kind to hang on it."""

WIRE = "r1=0.3 x1=0.6 r0=0.8 x0=1.9 c1=10 c0=4 units=km"
TRUNK = f"""new circuit.c basekv=12.47 bus1=s pu=1.02 mvasc3=200 mvasc1=180
new line.sa bus1=s bus2=a {WIRE} length=2
new line.ab bus1=a bus2=b {WIRE} length=3
new load.a1 bus1=a.1 phases=1 kv=7.2 kw=400 kvar=150
new load.b2 bus1=b.2 phases=1 kv=7.2 kw=250 kvar=60
"""
BASES = "set voltagebases=[12.47 4.16 0.48 0.208]\ncalcvoltagebases\n"
LOW = "new line.cd bus1=c bus2=d r1=0.1 x1=0.1 r0=0.3 x0=0.4 c1=0 c0=0\n"
DELTA_LOADS = """new load.d bus1=d conn=delta kv=4.16 kw=300 kvar=90
new load.e bus1=d.1.2 phases=1 conn=delta kv=4.16 kw=150 kvar=40
"""
WYE_LOADS = "new load.d bus1=d kv=4.16 kw=300 kvar=90\nnew load.e bus1=d.3 phases=1 kv=2.4 kw=150 kvar=40\n"
CENTRE_TAP = """new transformer.ct phases=1 windings=3 buses=[b.1 h.1.0 h.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %imag=0.5 %noloadloss=0.2
new line.drop bus1=h.1.2 bus2=i.1.2 phases=2 r1=0.02 x1=0.005 r0=0.04 x0=0.01
new load.h1 bus1=i.1 phases=1 kv=0.12 kw=9 kvar=2
new load.h2 bus1=i.1.2 phases=1 kv=0.24 kw=12 kvar=3
"""
FOUR_WIRE = """new transformer.t buses=[b c.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] kvas=[300 300] xhl=4
new reactor.earth bus1=c.4 phases=1 r=2 x=0
new linecode.four nphases=4 rmatrix=[.05|.01 .05|.01 .01 .05|.01 .01 .01 .08]
~ xmatrix=[.07|.04 .07|.04 .04 .07|.04 .04 .04 .07] cmatrix=[0|0 0|0 0 0|0 0 0 0]
new line.cd bus1=c.1.2.3.4 bus2=d.1.2.3.4 linecode=four
new load.d bus1=d.1.4 phases=1 kv=0.277 kw=30 kvar=9
new load.e bus1=d.1.2.3.4 kv=0.48 kw=60 kvar=20
"""
LAWS = "zipv=[0.3 0.5 0.2 0.6 0.1 0.3 0.4] cvrwatts=0.7"


def transformer(high, low, more=""):
    sizes = "kvs=[12.47 4.16] kvas=[900 900] xhl=5"
    return f"new transformer.t buses=[b c] conns=[{high} {low}] {sizes} {more}\n{LOW}"


def open_bank(first, second, kv, conn):
    return "".join(
        f"new transformer.{name} phases=1 buses=[b.{high} c.{low}] conns=[{conn} delta] kvs=[{kv} 4.16] "
        "kvas=[500 500] xhl=3\n"
        for name, high, low in (("t", first, "1.2"), ("u", second, "2.3"))
    )


def load_laws(model):
    """One in each range: normal, above Vmaxpu, below Vminpu and below Vlowpu."""
    return "".join(
        f"new load.m{n} bus1=b.{n % 3 + 1} phases=1 kv={kv} kw=120 kvar=50 model={model} {LAWS}\n"
        for n, kv in enumerate((7.2, 6.4, 8.6, 16))
    )


def units(connection, bus="b", kv=12.47):
    at = f"bus1={bus} kv={kv} conn={connection}"
    return f"""new generator.g {at} kw=200 kvar=30
new pvsystem.p {at} pmpp=300 kva=330 pf=0.95
new storage.s {at} kwrated=100 kwhrated=400 kva=110 %stored=60 state=discharging
"""


PARTS = {
    **{f"load model {model}": load_laws(model) for model in range(1, 9)},
    "delta loads": "new load.d bus1=b conn=delta kv=12.47 kw=500 kvar=90 model=5\n"
    "new load.o bus1=b.1.2.3 phases=2 conn=delta kv=12.47 kw=300 kvar=90\n"
    "new load.l bus1=b.3.1 phases=1 conn=delta kv=12.47 kw=100 model=2\n",
    "two-phase load": "new load.t bus1=b.1.3 phases=2 kv=12.47 kw=300 kvar=90\n",
    "rneut": "new load.r bus1=b.1.2.3.4 kv=12.47 kw=500 kvar=90 rneut=20 xneut=5 model=2\n",
    "rneut at constant power": "new load.r bus1=b.1.2.3.4 kv=12.47 kw=500 kvar=90 rneut=20 xneut=5\n",
    "rneut on a neutral": FOUR_WIRE + "edit load.e rneut=5\n",
    "solid rneut": "new load.r bus1=b.1.4 phases=1 kv=7.2 kw=200 rneut=0\n",
    "one-phase autotransformer": "new autotrans.t phases=1 buses=[b.2 c.2] conns=[series wye] kvs=[7.2 2.4] "
    "kvas=[300 300] xhx=4\nnew load.c bus1=c.2 phases=1 kv=2.4 kw=100\n",
    "floating star load": "new load.r bus1=b.1.2.3.4 kv=12.47 kw=500 kvar=90 model=2\n",
    "four wires": FOUR_WIRE,
    "four wires and units": FOUR_WIRE + "new pvsystem.p bus1=d.2.4 phases=1 kv=0.277 pmpp=20 kva=20\n",
    "Yy": transformer("wye", "wye", "%imag=1 %noloadloss=0.3") + WYE_LOADS,
    "Dy": transformer("delta", "wye", "taps=[1 1.025]") + WYE_LOADS,
    "Yd": transformer("wye", "delta") + DELTA_LOADS,
    "Dd": transformer("delta", "delta") + DELTA_LOADS,
    "Dd and wye loads": transformer("delta", "delta")
    + WYE_LOADS.replace("kw=150", "kw=15").replace("kvar", "model=2 kvar"),
    "floating Yd": transformer("wye", "delta").replace("[b c]", "[b.1.2.3.4 c]") + DELTA_LOADS,
    "earthed corner": transformer("delta", "delta")
    + DELTA_LOADS
    + "new reactor.e bus1=c.2 phases=1 r=0.01 x=0\n",
    "open wye": open_bank("1.0", "2.0", 7.2, "wye") + LOW + DELTA_LOADS,
    "open delta": open_bank("1.2", "2.3", 12.47, "delta") + LOW + DELTA_LOADS,
    "centre tap": CENTRE_TAP,
    "split-phase units": CENTRE_TAP + "new pvsystem.p bus1=i.1.2 phases=1 kv=0.24 pmpp=8 kva=9\n"
    "new pvsystem.q bus1=i.1.2 phases=2 kv=0.208 pmpp=5 kva=6\n",
    "high leg": """new transformer.t phases=1 windings=3 buses=[b.1 h.1.0 h.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50]
new transformer.u phases=1 buses=[b.2 h.2.3] kvs=[7.2 0.24] kvas=[25 25] xhl=2
new load.m bus1=h conn=delta kv=0.24 kw=15 kvar=5
new load.l bus1=h.1 phases=1 kv=0.12 kw=5
""",
    "three windings": "new transformer.t windings=3 buses=[b c e] conns=[wye wye delta] "
    "kvs=[12.47 4.16 0.48] "
    f"kvas=[900 900 300]\n{LOW}{WYE_LOADS}new load.f bus1=e conn=delta kv=0.48 kw=90\n",
    "autotransformer": "new autotrans.t buses=[b c] conns=[series wye] "
    "kvs=[12.47 4.16] kvas=[900 900] xhx=4\n" + LOW + WYE_LOADS,
    "banks": "new capacitor.y bus1=b bus2=b.4.4.4 kv=12.47 kvar=300\n"
    "new capacitor.d bus1=a conn=delta kv=12.47 kvar=200\n"
    "new capacitor.o bus1=b.3 phases=1 kv=7.2 kvar=80\nnew reactor.r bus1=a kv=12.47 kvar=90 rp=9e4\n",
    "star point on its own bus": "new capacitor.y bus1=b bus2=star.1.1.1 kv=12.47 kvar=300\n",
    "in series": "new capacitor.c bus1=b bus2=c cuf=900\nnew reactor.r bus1=c bus2=d r=0.2 x=2\n"
    "new load.d bus1=d kv=12.47 kw=600 kvar=200\n",
    "open conductor": f"new line.bc bus1=b bus2=c {WIRE}\n"
    "new load.c bus1=c kv=12.47 kw=300\nopen line.bc 1 2\n",
    "open at the far end": f"new line.bc bus1=b bus2=c {WIRE}\n"
    "new load.c bus1=c kv=12.47 kw=300\nopen line.bc 2\n",
    "back-fed phase": f"new line.bc bus1=b bus2=c {WIRE}\n"
    "new load.c bus1=c conn=delta kv=12.47 kw=300 model=2\n"
    "open line.bc 1 2\n",
    "open winding": transformer("wye", "wye") + WYE_LOADS + "open transformer.t 1 2\n",
    "loop": f"new line.sb bus1=s bus2=b {WIRE} length=6\n",
    "one-phase loop": f"new line.sb bus1=s.2 bus2=b.2 phases=1 {WIRE} length=6\n",
    "loop through transformers": transformer("delta", "wye")
    + WYE_LOADS
    + "new transformer.u buses=[a d] conns=[delta wye] kvs=[12.47 4.16] kvas=[500 500] xhl=6\n",
    "rolled phases": f"new line.bc bus1=b.1.2.3 bus2=c.2.3.1 {WIRE}\n"
    "new load.c bus1=c.1 phases=1 kv=7.2 kw=200\n",
    "switch": "new line.w bus1=b bus2=c switch=yes\nnew load.c bus1=c.1 phases=1 kv=7.2 kw=200\n",
    "second source": "new vsource.v bus1=b basekv=12.47 pu=1.0 angle=-1 mvasc3=20 mvasc1=15\n",
    "wye units": units("wye"),
    "delta units": units("delta"),
    "one-phase units": units("wye", "b.3 phases=1", 7.2),
    "units between phases": units("delta", "b.3.1 phases=1"),
    "units on a delta": transformer("delta", "delta") + DELTA_LOADS + units("delta", "d", 4.16),
    "generator models": "".join(
        f"new generator.g{n} bus1=b kv=12.47 kw=100 kvar=20 model={n} maxkvar=300 minkvar=-300\n"
        for n in (2, 4, 5, 7)
    ),
    "idle units": "new pvsystem.p bus1=b kv=12.47 irradiance=0\nnew storage.s bus1=b kv=12.47\n",
    "earthing resistor": transformer("delta", "wye", "wdg=2 rneut=8").replace("[b c]", "[b c.1.2.3.4]")
    + WYE_LOADS,
    "geometry": """new wiredata.w gmr=0.0313 diam=0.927 rac=0.1859 runits=mi radunits=in gmrunits=ft
new linegeometry.g nconds=2 nphases=2 cond=1 wire=w x=0 h=28 units=ft cond=2 wire=w x=1 h=24 units=ft
new line.bc bus1=b.2.0 bus2=c.2.4 geometry=g length=2 units=km
new load.c bus1=c.2.4 phases=1 kv=7.2 kw=300
""",
    "load multiplier": load_laws(6).replace("kv=16", "kv=9")
    + "new load.n bus1=b kv=12.47 kw=-90 pf=-0.9\nset loadmult=0.6\n",
    "generator out of range": "new generator.g bus1=b kv=11 kw=400 kvar=20\n",
}
MODELS = {name: TRUNK + part + BASES for name, part in PARTS.items()}
MODELS["no bases"] = TRUNK + PARTS["Dy"] + CENTRE_TAP
MODELS["one-phase source"] = f"""new circuit.c phases=1 basekv=7.2 bus1=b.1 r1=0.5 x1=2 r0=0.5 x0=2
{CENTRE_TAP}{BASES}"""
MODELS["three one-phase sources"] = (
    TRUNK.replace("basekv=12.47 bus1=s", "phases=1 basekv=7.2 bus1=s.1")
    + "".join(
        f"new vsource.v{n} phases=1 basekv=7.2 bus1=s.{n} pu={pu} angle={angle} mvasc3=200 mvasc1=180\n"
        for n, pu, angle in ((2, 1.01, -120), (3, 1.03, 121))
    )
    + BASES
)
