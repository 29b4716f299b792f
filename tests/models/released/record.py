"""Record what the rocsurv that is imported gives. README.md says how it was run."""

import gzip
import json
import pickle
import sys
import warnings

import matplotlib

import rocsurv
from tests.models.released import FOLDER, members, pickled, program
from tests.models.released.plain import plain


def _write(name, results):
    lines = [f"{json.dumps(key)}:{json.dumps(each, separators=(',', ':'))}" for key, each in results.items()]
    with open(FOLDER / name, "x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def record_pickles():
    results = {}
    for name, thing in pickled.objects().items():
        # Once before use and once after, since use fills caches, which are pickled too.
        fresh = pickle.dumps(thing, protocol=4)
        results[name] = plain(getattr(members, name.partition("-")[0])(thing))
        used = pickle.dumps(thing, protocol=4)
        for suffix, content in {
            "": fresh,
            **({".used": used} if len(used) > len(fresh) + 200 else {}),
        }.items():
            with open(FOLDER / "pickles" / f"{name}{suffix}.pickle.gz", "xb") as file:
                file.write(gzip.compress(content, mtime=0))
    _write("pickles.json", results)


def record_program():
    _write("program.json", {part.__name__: plain(part()) for part in program.PARTS})


if __name__ == "__main__":
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", rocsurv.RocsurvWarning)
    print("Recording", rocsurv.__file__)
    {"pickles": record_pickles, "program": record_program}[sys.argv[1]]()
