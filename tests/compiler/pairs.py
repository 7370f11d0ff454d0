"""Compares programs that combine each pair of constructs with CPython and SimPy. For a long run:

python tests/compiler/pairs.py FIRST_SEED PROGRAMS [FORM ...]
"""

import collections
import itertools
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import pairs_programs
from pairs_grammar import FORMS
from pairs_programs import Program, pairs_wanted

import dactor_pdes as pdes

PROGRAMS_IN_A_MODEL = 30
# In a model of numbers alone, the list also changes how all local lists and dicts are compiled.
UNRELATED_FIELDS = "\n    spare_level: float = 0.5\n    spare_names: list[int] = [1]\n"


class Verdict(NamedTuple):
    program: Program
    outcome: str  # "agreed", "refused" or "differed"
    detail: str = ""

    def __str__(self):
        name, form, body, *_ = self.program
        return f"{name} {self.outcome}:\n{pairs_programs.method('p', form, body)}\n{self.detail}\n"


def compare(programs, jit=True, fields=""):
    """The verdicts on programs of one form, which share a model unless it fails."""
    if not programs:
        return []
    source = pairs_programs.module_source(programs[0].form, [e.body for e in programs], fields)
    cases = [(place, given) for place, each in enumerate(programs) for given in each.expected]
    try:
        answers = dict(zip(cases, _run(source, cases, jit), strict=True))
    except pdes.ModelError as error:
        if len(programs) == 1:
            outcome = "refused" if isinstance(error, pdes.CompileError) else "differed"
            return [Verdict(programs[0], outcome, str(error))]
        return [
            each for part in _split(programs, source, error) for each in compare(part, jit, fields)
        ]
    return [_verdict(each, place, answers) for place, each in enumerate(programs)]


def _run(source, cases, jit):
    """The answer of one LP for each program and input."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        file = Path(folder, "subject.py")
        file.write_text(source)
        names = {"Base": pdes.LP, "Interrupt": pdes.Interrupt, "Resource": pdes.Resource}
        cls, model = pairs_programs.define(source, file, **names), pdes.Model(jit=jit)
        which, given = map(list, zip(*cases, strict=True))
        model.add(cls, len(cases), which=which, given=given)
        states = pdes.run(model, protocol="sequential", backend="inline").states(cls)
    return map(pairs_programs.answer, states.to_dict("records"))


def _split(programs, source, error):
    """Each program that an error names, and then the others; or else two halves."""
    lines, named = source.splitlines(), set()
    for number in re.findall(r'subject\.py"?(?:, line |:)(\d+)', str(error)):
        named.update(map(int, re.findall(r"def p(\d+)", "".join(lines[: int(number)]))[-1:]))
    if not named:
        return programs[::2], programs[1::2]
    others = [each for place, each in enumerate(programs) if place not in named]
    return *([programs[place]] for place in sorted(named)), others


def _verdict(program, place, answers):
    for given, expected in program.expected.items():
        got = answers[place, given]
        if wrong := [name for name in expected if got[name] != expected[name]]:
            lines = (f"{name} is {got[name]}\n  and not {expected[name]}" for name in wrong)
            return Verdict(program, "differed", "\n".join([f"With a = {given}:", *lines]))
    return Verdict(program, "agreed")


def batches(first_seed, forms):
    """The programs of each seed and form in turn, a model's worth at a time."""
    for seed in itertools.count(first_seed):
        for form in forms:
            crowded = pairs_programs.crowded_program(seed, form)
            programs = itertools.chain([crowded], pairs_programs.programs(seed, form))
            while batch := list(itertools.islice(programs, PROGRAMS_IN_A_MODEL)):
                yield batch


def main(first_seed, count, forms):
    """Every program is run compiled and with `jit=False`, and one model in five also padded."""
    counts, covered = collections.defaultdict(collections.Counter), collections.defaultdict(set)
    for number, batch in enumerate(batches(first_seed, forms)):
        batch = batch[: count - counts["compiled"].total()]
        if not batch:
            break
        runs = {"compiled": compare(batch), "jit=False": compare(batch, jit=False)}
        agreed = [each.program for each in runs["compiled"] if each.outcome == "agreed"]
        covered[batch[0].form].update(*(each.pairs for each in agreed))
        if number % 5 == 0:
            padded = [*map(pairs_programs.with_unrelated_statement, agreed)]
            runs["padded"] = compare(padded, fields=UNRELATED_FIELDS)
        for subject, verdicts in runs.items():
            counts[subject].update(each.outcome for each in verdicts)
            for each in verdicts:
                if each.outcome != "agreed":
                    print(f"[{subject}] {each}", flush=True)
    for subject, outcomes in counts.items():
        print(f"{subject}:", *(f"{outcomes[e]} {e}" for e in ("agreed", "refused", "differed")))
    for form, pairs in covered.items():
        print(f"{form}: {len(pairs & pairs_wanted(form))} of {len(pairs_wanted(form))} pairs")
    return any(outcomes["refused"] or outcomes["differed"] for outcomes in counts.values())


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:] or FORMS))
