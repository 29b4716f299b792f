"""Record what the rocsurv that is imported gives. README.md says how it was run."""

import gzip
import json
import pickle
import sys
import warnings

import matplotlib

import rocsurv
from tests.models.released import FOLDER, FORMAT2, members, pickled, program
from tests.models.released.plain import plain


def _write(path, results):
    lines = [f"{json.dumps(key)}:{json.dumps(each, separators=(',', ':'))}" for key, each in results.items()]
    with open(path, "x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def record_pickles(folder, objects):
    results = {}
    # Once before use and once after, since use fills caches, which are pickled too.
    unused = {name: pickle.dumps(thing, protocol=4) for name, thing in objects.items()}
    for name, thing in objects.items():
        fresh = unused[name]
        results[name] = plain(getattr(members, name.partition("-")[0])(thing))
        used = pickle.dumps(thing, protocol=4)
        for suffix, content in {
            "": fresh,
            **({".used": used} if len(used) > len(fresh) + 200 else {}),
        }.items():
            with open(folder / "pickles" / f"{name}{suffix}.pickle.gz", "xb") as file:
                file.write(gzip.compress(content, mtime=0))
    _write(folder / "pickles.json", results)


def record_first_pickles():
    record_pickles(FOLDER, pickled.objects())


def record_format2_pickles():
    from tests.models.released import format2_pickled  # it imports what the first release lacks

    record_pickles(FORMAT2, format2_pickled.objects())


def record_program():
    _write(FOLDER / "program.json", {part.__name__: plain(part()) for part in program.PARTS})


if __name__ == "__main__":
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", rocsurv.RocsurvWarning)
    print("Recording", rocsurv.__file__)
    {"pickles": record_first_pickles, "format2": record_format2_pickles, "program": record_program}[
        sys.argv[1]
    ]()
