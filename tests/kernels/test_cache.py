"""Where machine code is kept, tried on a small copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import spotflow
from spotflow import names
from spotflow.kernels import cache
from spotflow.kernels.cache import DEPTH, is_compiled, kernel_folder, sources
from spotflow.kernels.decorators import inlined
from spotflow.kernels.internals import accepted
from spotflow.transport.linear.sweep import sweep
from tests.transport.models import Model, street

PACKAGE = Path(spotflow.__file__).parent
CALLER = """
from spotflow.callee import (
    amount,
)
from spotflow.kernels.decorators import tight

@tight
def total():
    return amount() + 1
"""
CALLEE = "from spotflow.kernels.decorators import inlined\n\n@inlined\ndef amount():\n    return {}\n"
NUMBA = "import numba\nfrom numba.core import caching, cpu, dispatcher, types"
# What a later Numba might do to each private hook, done so that Numba itself goes on working.
CHANGES = {
    "its modules move": """
import builtins
usual = builtins.__import__
def moved(name, scope=None, *rest, **named):
    if name.startswith("numba.core") and (scope or {}).get("__name__", "").startswith("spotflow"):
        raise ImportError(name)
    return usual(name, scope, *rest, **named)
builtins.__import__ = moved
""",
    "a library's class is renamed": "from numba.core import codegen\ndel codegen.JITCodeLibrary",
    "a class is renamed": "del caching._CacheLocator",
    "a locator takes more": """
caching._SourceFileBackedLocatorMixin.from_function = classmethod(lambda kind, *given: kind(*given, None))
usual = caching.UserProvidedCacheLocator.__init__
caching.UserProvidedCacheLocator.__init__ = lambda self, function, file, _: usual(self, function, file)
""",
    "the list of locators is ignored": """
usual = caching.FunctionCache.__init__
def start(self, function):
    self._impl_class = caching.CompileResultCacheImpl
    usual(self, function)
caching.FunctionCache.__init__ = start
""",
    "an option is dropped": "del cpu.CPUTargetOptions.__base__.no_cfunc_wrapper",
    "a call's template takes more": """
usual = dispatcher.Dispatcher.get_call_template
dispatcher.Dispatcher.get_call_template = lambda self, context, args, kws: usual(self, args, kws)
def call_type(self, context, args, kws):
    template, _, args, kws = self.dispatcher.get_call_template(context, args, kws)
    return template(context).apply(args, kws)
types.Dispatcher.get_call_type = call_type
""",
}


def python(code, folder=None, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(
        command, cwd=folder, env=environment, check=True, capture_output=True
    ).stdout.decode()


@pytest.fixture
def copy(tmp_path):
    (package := tmp_path / "spotflow").mkdir()
    shutil.copytree(PACKAGE / "kernels", package / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(PACKAGE / "names.py", package)
    for name, text in {"__init__": "", "caller": CALLER, "callee": CALLEE.format(10)}.items():
        (package / f"{name}.py").write_text(text)
    return package


def run(package, before="", **variables):
    """The kernel's result, and whether it came from disk."""
    code = "from spotflow.caller import total; print(total(), bool(total.stats.cache_hits))"
    return python(f"{before}\n{code}", package.parent, **variables).strip()


@pytest.mark.slow
def test_an_edit_to_a_callee_is_noticed(copy):
    assert run(copy) == "11 False"
    assert run(copy) == "11 True"
    (copy / "callee.py").write_text(CALLEE.format(20))
    assert run(copy) == "21 False"


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_numba_still_caches_and_notices_an_edit(copy, change):
    before = f"{NUMBA}\n{CHANGES[change]}\nfrom spotflow.kernels.cache import load_compiler\nload_compiler()"
    assert run(copy, before) == "11 False"
    assert run(copy, before) == "11 True"
    (copy / "callee.py").write_text(CALLEE.format(20))
    assert run(copy, before) == "21 False"


@pytest.mark.slow
def test_a_cache_that_cannot_be_steered_is_not_used(copy):
    elsewhere = {"NUMBA_CACHE_LOCATOR_CLASSES": "InTreeCacheLocator"}
    assert run(copy, **elsewhere) == "11 False"
    (copy / "callee.py").write_text(CALLEE.format(20))
    assert run(copy, **elsewhere) == "21 False"


@pytest.mark.slow
def test_the_public_cache_is_left_as_the_user_set_it(copy, tmp_path):
    code = f"{NUMBA}\ndel caching._CacheLocator\nimport spotflow.caller\nprint(numba.config.CACHE_DIR)"
    assert python(code, copy.parent, NUMBA_CACHE_DIR=str(tmp_path)).strip() == str(tmp_path)


def test_this_numba_has_every_private_hook():
    """Without them all still works, only more slowly, which no other test would show."""
    hints = dict.fromkeys(["_nrt", "forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"], True)
    assert accepted(**hints, unheard_of=True) == hints
    assert Path(sweep.stats.cache_path) == kernel_folder(sweep.__module__)
    assert "get_call_template" in vars(inlined(lambda: 0))


@pytest.mark.slow
def test_a_helper_gets_no_machine_code_of_its_own():
    half = inlined(lambda number: number // 2)
    assert numba.njit(lambda number: half(number))(6) == 3
    (compiled,) = half.overloads.values()
    function = compiled.library.get_function(compiled.fndesc.llvm_func_name)
    assert function.linkage.name == "available_externally"


@pytest.mark.slow
def test_an_install_that_cannot_be_written_compiles_once(copy, tmp_path):
    (copy / "__pycache__").write_text("")  # stops root too, unlike permissions
    user = dict.fromkeys(("XDG_CACHE_HOME", "LOCALAPPDATA", "HOME"), str(tmp_path / "user"))
    assert [run(copy, **user), run(copy, **user)] == ["11 False", "11 True"]
    assert list((tmp_path / "user").rglob("*.nbc"))


@pytest.mark.slow
def test_the_sources_of_a_kernel_are_all_that_it_imports():
    module = "spotflow.transport.linear.sweep"
    code = f"import sys, {module}\nfor n, m in sys.modules.items(): n[:8] == 'spotflow' and print(m.__file__)"
    files = [Path(line) for line in python(code).splitlines()]
    loaded = {
        file for file in files if file.name not in ("__init__.py", "version.py")
    }  # by the package itself
    assert PACKAGE / "kernels" / "lanes.py" in loaded and loaded <= set(sources(module))


def test_is_compiled(tmp_path):
    code = (
        "from spotflow.kernels.cache import is_compiled; print(is_compiled('linear'), is_compiled('place'))"
    )
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["False", "False"]
    model = Model(street())
    model.run(model.incidents([("A", "MASS", 1, 0, 60)]))
    assert is_compiled("linear")
    root = kernel_folder("spotflow.transport.linear.sweep").parent
    draft = ".tmp." + "0" * 16
    assert max(len(f"/{path.relative_to(root)}{draft}") for path in root.glob("*/*.nbc")) <= DEPTH


def test_on_windows_a_deep_folder_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(deep := tmp_path / ("d" * 130)))
    monkeypatch.setattr(names, "WINDOWS", True)
    root = cache._root.__wrapped__()
    assert len(str(root)) + DEPTH < 260 and not deep.exists()


def test_reading_a_study_does_not_need_numba():
    modules = [f"network.{path.stem}" for path in (PACKAGE / "network").glob("[a-z]*.py")]
    modules += [
        "transport.engines",
        "transport.expand",
        "impacts.traces",
        "impacts.health",
        "impacts.assemble",
    ]
    imports = ", ".join(f"spotflow.{module}" for module in [*modules, "kernels.cache"])
    assert python(f"import sys, {imports}; print('numba' in sys.modules)").strip() == "False"
