"""Every public name explains its arguments and its result, and has an example that runs."""

import doctest
import inspect
import re
import warnings

import numpy as np
import pytest

import tvem_jax as tv

MADE_BY_THE_PACKAGE = (tv.Solution, tv.Factorization, tv.Spectrum, tv.Modes)  # users do not call these classes


def public_names():
    found = {}
    for prefix, module in (("", tv), ("mesh.", tv.mesh), ("exact.", tv.exact), ("reference.", tv.reference)):
        for name in module.__all__:
            if name != "__version__" and (thing := getattr(module, name)) not in found.values():
                found[prefix + name] = thing
    for owner, kind in [(name, thing) for name, thing in found.items() if inspect.isclass(thing)]:
        for base in (base for base in reversed(kind.__mro__) if base.__module__.startswith("tvem_jax")):
            for name in vars(base):
                member = getattr(kind, name, None)
                if not name.startswith("_") and (inspect.isroutine(member) or hasattr(member, "__get__")):
                    found[f"{owner}.{name}"] = member
    return {**found, "Solution.__call__": tv.Solution.__call__}


PUBLIC = public_names()


def arguments(thing):
    if not callable(thing) or thing in MADE_BY_THE_PACKAGE or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def lacks(thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    section = re.search(r"^Args:\n((?: .*\n)+)", text, re.MULTILINE)
    described = re.findall(r"^    \**(\w+): \S", section[1], re.MULTILINE) if section else []
    faults = [f"the argument {name}" for name in arguments(thing) if name not in described]
    faults += [f"an argument to go with {name}" for name in described if name not in arguments(thing)]
    if inspect.isroutine(thing) and inspect.signature(thing).return_annotation != "None" and "\nReturns:" not in text:
        faults.append("Returns")
    return faults if ">>> " in text else [*faults, "an example"]


def test_methods_properties_and_submodules_are_found():
    assert {"Mesh.areas", "Problem.optical", "PlaneWave.field", "mesh.layers", "exact.layers"} <= PUBLIC.keys()


def test_a_bare_docstring_is_found_wanting():
    def area(width) -> float:
        """The area for a width."""

    assert lacks(area) == ["the argument width", "Returns", "an example"]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete_and_its_example_runs(name, tmp_path, monkeypatch):
    assert lacks(PUBLIC[name]) == []
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"np": np, "tv": tv}, name, None, 0)
    report = []
    with warnings.catch_warnings():  # some examples set filters
        results = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert not results.failed, "".join(report)
