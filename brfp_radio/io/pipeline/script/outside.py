"""What is known of the code outside a script, which is assumed to change whatever it is given."""

# These set the script's own names. CASA 5's `default` and `tget` set only a task's parameters.
RUNS_CODE = frozenset({"exec", "execfile", "eval", "get_ipython", "runfile"})
SETS_PARAMETERS = frozenset({"default", "tget"})
GIVES_NAMES = frozenset({"globals", "locals", "vars"})
EXITS = frozenset({"sys.exit", "exit", "quit", "os._exit"})

# These read a list or a dict and leave it as it was: CASA's tasks, and a few of Python's functions.
_READERS = frozenset(
    """applycal bandpass clean clearcal concat cvel cvel2 delmod exportfits exportuvfits feather
    fixplanets fixvis flagdata flagmanager fluxscale ft gaincal gencal hanningsmooth imcontsub imfit
    imhead immath immoments impbcor importasdm importfits imregrid imsmooth imstat imsubimage imview
    initweights listobs makemask mstransform phaseshift plotcal plotms polcal rmtables sdintimaging
    setjy split statwt uvcontsub uvcontsub_old uvsub virtualconcat visstat widebandpbcor
    casalog.post type set frozenset pprint pprint.pprint json.dump json.dumps pickle.dump os.system
    subprocess.call subprocess.run os.path.exists logging.info logging.debug""".split()  # noqa: SIM905
)
# Called on a list or a dict, these methods do not change it.
READING_METHODS = frozenset({"get", "keys", "values", "items", "copy", "index", "count"})
# Called on a string, these methods do not change their arguments.
TEXT_METHODS = frozenset({"join", "format"})


def canonical(path: str) -> str:
    """Return one name for a function, however it was imported. A log has no imports at all."""
    module, dot, rest = path.partition(".")
    if module in ("casatasks", "builtins") and rest:
        return rest
    return ("numpy" if module == "np" else module) + dot + rest


def only_reads(path: str) -> bool:
    return path in _READERS
