"""Templates for each construct that can be compiled, and random code that nests them as asked.

A template has holes: `$int`, `$test` (only its truth is used), `$list` (of ints) and `$block`.
`$v` and `$w` are two of the locals `x`, `y` and `z`, which comprehensions and inner functions
therefore shadow. `$n` is a fresh number. `$items` and `$table` are a list and a dict.
`self.note(value)` logs its argument and returns it, and so shows the order of evaluation.
"""

import ast
import re
import textwrap

INTS = {
    ast.Constant: ["0", "1", "2", "7"],
    ast.Name: ["$v", "$v", "a"],
    ast.Attribute: [
        "self.total",
        "Pair($int, $int).right",
        "self.cell_at($int).value",
        "self.box_at($int).level",
        "self.box_at($int).doubled",
    ],
    ast.Subscript: [
        "int(self.counts[$int % 4])",
        "$items[$int % 2 - 1]",
        "$table[$int % 2]",
        "($list + [5])[0]",
        'self.box.tally["k%d" % ($int % 3)]',
    ],
    ast.UnaryOp: ["-$int", "~$int"],
    ast.BinOp: [
        "$int + $int",
        "$int - $int",
        "$int * $int % 11",
        "$int ^ $int",
        "9 // $int",
        "int($int / 2 + $int)",
    ],
    ast.BoolOp: ["$int and $int", "$int or $int", "$int and $int or $int"],
    ast.IfExp: ["$int if $test else $int", "(($int if $test else None) or $int) + 1"],
    ast.NamedExpr: ["($v := $int)", "$v + ($v := $int) - $v"],
    ast.Tuple: ["($int, $int)[1]", "max(($int, *($int, $int)))"],
    ast.Set: ["len({$int, $int})", "weigh(sorted({$int, $int}))"],
    ast.SetComp: ["len({$int for $v in $list})", "max({$int for $v in range(3) if $test})"],
    ast.Dict: ["{0: $int, 1: $int}[$int % 2]", "weigh(list({$int: $int, $int: $int}.values()))"],
    ast.DictComp: [
        "weigh(list({$int: $int for $v in $list}.values()))",
        "{$v: $int for $v in range(3) if $test}.get(1, 4) + 1",
    ],
    ast.JoinedStr: ['len(f"{$int}:{$int}")'],
    ast.FormattedValue: ['len(f"{$int:{$int % 3 + 1}d}")', 'len(f"{$int!r}")'],
    ast.Lambda: [
        "(lambda $v: $int)($int)",
        "(lambda $v, $w=$int: $int - $w)($int)",
        "twice(lambda $v: $int, $int)",
        "max($list + [1], key=lambda $v: $int)",
        "min(($int for $v in $list), key=lambda $w: $int, default=3)",
    ],
    ast.Call: [
        "self.note($int)",
        "self.bump($int)",
        "self.difference(right=$int, left=$int)",
        "self.difference(*($int, $int))",
        "self.checked($int)",
        "self.box_at($int).weight($int)",
        "BigBox($int).weight($int)",
        "self.box.rule($int)",
        "min($int, $int)",
        "int(bool($test))",
        "weigh($list)",
        "$table.get($int, $int) + 1",
        "$table.setdefault($int % 4, $int)",
        "sum($int for $v in $list if $test)",
        "next((self.note($int) for $v in $list if $test), $int)",
        "next(self.note($v) for $v in $list if $test)",
    ],
    ast.Yield: ["(yield ctx.timeout($int % 3, $int))", "(yield ctx.timeout(1, $int))"],
    ast.YieldFrom: ["(yield from self.pause(ctx, $int))"],
}
TESTS = {
    ast.Compare: [
        "$int < $int",
        "$int % 2 == 0",
        "$int <= $int < $int",
        "$int in $list",
        "$int not in ($int, $int)",
        "$int in $table",
        "self.box_at($int) < self.box_at($int)",
    ],
    ast.BoolOp: ["$test and $test", "$test or $test"],
    ast.UnaryOp: ["not $test", "not $list"],
    ast.IfExp: ["$test if $test else $test"],
    ast.JoinedStr: ['f"{$int}" == f"{$int}"'],
    ast.Call: [
        "any(self.note($int) > 1 for $v in $list)",
        "all($test for $v in $list if self.note($v))",
    ],
}
LISTS = {
    ast.List: ["[$int, $int]", "[$int, *$list, $int]", "[*$items, $int]"],
    ast.ListComp: [
        "[$int for $v in $list]",
        "[$int for $v in range(3) if $test]",
        "[$int for $v in $list for $w in range($v % 3) if $test]",
    ],
    ast.Slice: ["$list[$int % 2 :]", "$list[: $int]", "$items[$int : $int : -1]"],
    ast.BinOp: ["$list + $list"],
    ast.IfExp: ["$list if $test else $list"],
    ast.Lambda: ["sorted($list, key=lambda $v: $int)"],
    ast.Call: ["sorted($int for $v in $list)", "list(range($int % 4))", "sorted($table)"],
}
# Each loop logs, so that the reference can end one that would run away.
BLOCKS = {
    ast.Pass: ["pass"],
    ast.Expr: [
        "self.note($int)",
        "$int",
        "$test and self.bump($int)",
        "$items.append($int)",
        "$items.extend(self.note($int) for $v in $list)",
    ],
    ast.Assign: [
        "$v = $int",
        "self.total = $int",
        "self.counts[$int % 4] = $int",
        "self.counts[1] = $v = $int",
        "$items[$int % 2] = $int",
        "$table[$int % 4] = $int",
        "self.cell_at($int).value = $int",
        "self.box_at($int).doubled = $int",
        "self.box.rule = self.box_at($int).weight",
        "self.box.line.append($int)\n$v = self.box.line.popleft()",
        "$v, $w = $w, $int",
        "$v, self.counts[$v % 4] = Pair($int, $int)",
        "kept$n = $list\n$block\nself.note(weigh(kept$n))",
        "alias$n = $items\n$block\nalias$n[0] = $int",
    ],
    ast.AnnAssign: [
        "$v: int = $int",
        "new$n: list[int] = []\nnew$n.append($int)\n$v = weigh(new$n)",
    ],
    ast.AugAssign: [
        "$v += $int",
        "self.total -= $int",
        "self.counts[0] += 5",
        "self.counts[$int % 4] += $int",
        "$items[$int % 2] += $int",
        "$table[$int % 2] ^= $int",
        "self.cell_at($int).value += $int",
        "self.box_at($int).level += $int",
        'self.box.tally["k" + str($int % 3)] += $int',
    ],
    ast.Slice: ["self.counts[$int % 4 :] = $int", "self.counts[:2] += $int", "$items[2:] = $list"],
    ast.Delete: [
        "$items.append($int)\ndel $items[$int % 2]",
        "$table[5] = $int\ndel $table[5 + 0 * $int]",
        "del $items[2 + $int % 2 :]",
        "del $v\n$v = $int",
        "gone$n = $int\nif $test:\n    del gone$n\n$v = gone$n",
    ],
    ast.If: [
        "if $test:\n    $block",
        "if $test:\n    $block\nelse:\n    $block",
        "if $test:\n    $block\nelif $test:\n    $block",
    ],
    ast.For: [
        "for $v in range($int % 2 + 1):\n    self.note($v)\n    $block",
        "for $v in $list:\n    self.note($v)\n    $block\nelse:\n    $block",
        "for $v in ($int, $int):\n    self.note($v)\n    $block",
        "for $v, $w in enumerate($list):\n    self.note($w)\n    $block",
        "for $v in $items:\n    self.note($v)\n    $block",
    ],
    ast.While: [
        "n$n = 0\nwhile n$n < 2 and $test:\n    n$n += self.note(1)\n    $block\nelse:\n    $block",
        "n$n = 0\nwhile self.note(n$n := n$n + 1) < 3:\n    $block",
        "while True:\n    if self.note(self.size) % 3 == 0:\n        break\n    $block",
    ],
    ast.Break: ["break", "if $test:\n    break", "for $v in (1, 2):\n    $block\n    break"],
    ast.Continue: [
        "continue",
        "if $test:\n    continue",
        "for $v in (1, 2):\n    if $test:\n        continue\n    $block",
    ],
    ast.Return: ["return $int", "if $test:\n    return $int"],
    ast.Raise: [
        "if $test:\n    raise ValueError('bad')",
        "if $test:\n    raise ValueError($int)",
        "try:\n    if $test:\n        raise ValueError($int)\nexcept Exception:\n    $block",
        "try:\n    self.checked($int)\nexcept Exception:\n    $block\n    raise",
        "try:\n    self.box.fill($int)\n    $block\nexcept BoxError as full$n:\n"
        "    self.note(full$n.size)\n    $block",
        "try:\n    yield ctx.timeout(2)\nexcept Interrupt:\n    $block\n    raise",
    ],
    ast.Assert: ["assert $test", "assert $test or a, 'bad'", "assert $test or a, $int"],
    ast.Try: [
        "try:\n    $block\nfinally:\n    $block",
        "try:\n    $block\n    $v = self.checked($int)\nexcept Exception:\n    $block",
        "try:\n    $block\nexcept Exception:\n    $block\nelse:\n    $block\nfinally:\n    $block",
        "try:\n    $block\n    yield ctx.timeout(2)\nfinally:\n    $block",
        "try:\n    yield ctx.timeout(2)\n    $block\nexcept Interrupt as fault$n:\n"
        "    self.note(int(fault$n.cause))\n    $block",
        "try:\n    $block\n    yield ctx.timeout(1)\nexcept Interrupt:\n    $block\n"
        "else:\n    $block\nfinally:\n    $block",
    ],
    ast.Match: [
        "match $int % 3:\n    case 0:\n        $block\n    case 1 | 2 if $test:\n        $block",
        "match $int:\n    case $v if $test:\n        $block\n    case _:\n        $block",
        "match $int % 3:\n    case 0 | 1 as $v:\n        $block",
    ],
    ast.With: [
        "with self.desk.request() as turn$n:\n    yield turn$n\n    $block",
        "with self.desk.request() as turn$n, self.desk.request():\n"
        "    yield turn$n | ctx.timeout($int % 2)\n    $block",
    ],
    ast.FunctionDef: [
        "def inner$n(x, y=$int, *, z=1):\n    $block\n    return x + y\n$v = inner$n($int)",
        "def inner$n($v):\n    $block\n    return $int\n$block\n$w = inner$n($int) - inner$n(1)",
        "def inner$n(x, y=y, z=z):\n    $block\n    return $int\n$w = twice(inner$n, $int)",
        "def inner$n():\n    own$n = $int\n    return own$n\nown$n = 1\n$v = inner$n() - own$n",
    ],
    ast.Lambda: ["late$n = lambda $v: $int + $w\n$block\n$w = late$n($int)"],
    ast.Nonlocal: [
        "def inner$n():\n    nonlocal x, y, z\n    $block\n    $v += 1\n    return $int\n"
        "$w = $v + inner$n() - $v"
    ],
    ast.Global: ["global LIMIT\n$v += LIMIT"],
    ast.Yield: ["yield ctx.timeout($int % 3)", "$v = yield ctx.timeout(1, $int)", "yield $int"],
    ast.YieldFrom: ["yield from self.pause(ctx, $int)"],
}
TEMPLATES = {"int": INTS, "test": TESTS, "list": LISTS, "block": BLOCKS}
_LEAVES = {
    "int": ["$v", "$v", "a", "2", "self.total", "self.note($v)", "self.note($n)", "self.bump(1)"],
    "test": ["$v > 1", "a % 2", "self.note($v) < 3"],
    "list": ["[$v, 2]", "$items[:3]"],
    "block": ["self.note($n)", "self.note($v)", "$v += 1", "self.counts[0] += 5"],
}
# None of these changes what a program logs or leaves in its fields.
UNRELATED = [
    "spare = [each for each in range(2)]",
    "spare = {each: 1 for each in range(2)}",
    "spare = any(each > a for each in range(2))",
    "spare = (lambda each: each + a)(1)",
    "def spare():\n    return a\nspare()",
    "try:\n    spare = 1 // a\nexcept Exception:\n    pass",
    "for spare in range(2):\n    pass",
    'spare = f"{a}"',
]
_HOLE = re.compile(r"( *)\$(int|test|list|block)\b")
# A program's form, and what a template for it cannot have. A "numeric" handler is in a model with
# no list or dict among its fields. A "generator" is a helper that a handler loops over.
# With "objects", a handler's model has plain classes, and so is inferred as a whole.
_LACKS = {
    "handler": "yield|[bB]ox",
    "numeric": "yield|cell_at|[bB]ox",
    "generator": "ctx|desk|[bB]ox",
    "process": r"nonlocal|yield \$int|[bB]ox",
    "objects": "yield",
}
FORMS = list(_LACKS)


class Writer:
    """Writes random code for one form of program."""

    def __init__(self, random, form):
        self._random, self._form, self._count = random, form, 0
        self._templates = {
            kind: {
                construct: suited
                for construct, texts in table.items()
                if (suited := [each for each in texts if not re.search(_LACKS[form], each)])
            }
            for kind, table in TEMPLATES.items()
        }

    def write(self, kind, path=(), depth=1):
        """Code in which each construct of `path` holds the next, with others `depth` deep."""
        pick = self._random.choice
        if kind == "test" and self._random.random() < 0.3:
            kind = "int"
        table = self._templates[kind]
        if not path:
            is_leaf = depth <= 0 or self._random.random() < 0.4
            return self._fill(
                pick(_LEAVES[kind] if is_leaf else pick([*table.values()])), (), depth
            )
        if path[0] in table:
            return self._fill(pick(table[path[0]]), path[1:], depth + 1)
        # A template on the way, with a hole of a kind that has the construct.
        wanted = "|".join(name for name, each in self._templates.items() if path[0] in each)
        ways = [e for texts in table.values() for e in texts if re.search(rf"\$({wanted})", e)]
        return self._fill(pick(ways), path, depth)

    def _fill(self, template, path, depth):
        self._count += 1
        v, w = self._random.sample("xyz", 2)
        owner = "" if self._form == "numeric" else self._random.choice(["self.", "self.", ""])
        names = {"v": v, "w": w, "n": self._count % 90, "items": f"{owner}items"}
        names["table"] = f"{owner}table"
        # Within a name it never repeats, since a function that is defined twice is a value.
        template = re.sub(r"(?<=[a-z])\$n\b", str(self._count), template)
        template = re.sub(r"\$(v|w|n|items|table)\b", lambda name: str(names[name[1]]), template)
        chosen = self._random.choice((path and self._holes_for(template, path)) or [None])

        def filling(hole):
            indent, kind = hole.groups()
            code = self.write(kind, path if hole.start() == chosen else (), depth - 1)
            return textwrap.indent(code, indent) if kind == "block" else f"{indent}({code})"

        return _HOLE.sub(filling, template)

    def _holes_for(self, template, path):
        """The places of the holes that the path's first construct can fill, or be put within."""
        kinds = {kind for kind, table in self._templates.items() if path[0] in table}
        kinds = kinds if kinds == {"block"} else TEMPLATES
        return [each.start() for each in _HOLE.finditer(template) if each[2] in kinds]
