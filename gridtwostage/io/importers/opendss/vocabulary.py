"""What becomes of each OpenDSS command, option and property. A command in no list is refused."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# They change the circuit, and touch no file.
PASSED = _words(
    """clear clearall enable disable open close calcvoltagebases setkvbase makebuslist reprocessbuses buildy
    init reset setloadandgenkv allocateloads reconductor remove next"""
)

# They only report, draw or write.
REPORTS = _words(
    """save show plot dump help quit ? panel about get export fileedit formedit sample voltages currents
    powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses totals classes userclasses zsc
    zsc10 zsc012 zscrefresh ysc puvoltages varvalues varnames variable giscoords
    interpolate rotate alignfile top vdiff summary di_plot comparecases yearlycurves visualize
    closedi addbusmarker clearbusmarkers uuids cvrtloadshapes nodediff nodelist pstcalc relcalc
    calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads exportvviolations
    allpceatbus allpdeatbus totalpowers comhelp cleanup wait _showcontrolqueue"""
)

# They bear on a snapshot power flow. Options in neither list are about reports and are skipped.
PASSED_OPTIONS = _words(
    """frequency basefrequency defaultbasefrequency tolerance maxiterations miniterations maxcontroliter
    algorithm controlmode loadmodel loadmult genmult voltagebases allowduplicates allocationfactors cfactors
    numallociterations cktmodel earthmodel longlinecorrection neglectloady %normal normvminpu normvmaxpu
    emergvminpu emergvmaxpu pricesignal terminal bus zonelock"""
)
GROWTH_OPTIONS = _words("year %growth")  # they scale the loads of a snapshot too
TIME_OPTIONS = _words("number hour sec time stepsize h loadshapeclass")  # no snapshot reads them

PROGRAM_PROPERTIES = _words("usermodel shaftmodel dynadll")
SWITCHING_CLASSES = _words("swtcontrol fuse relay recloser")  # `action` elsewhere writes files
