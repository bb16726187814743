"""Decodes PTX text into the instructions of machine.c. Whatever it does not know is an error."""

import re
from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from tests.ptx.ordering import arrange

INTEGER = r"(?P<type>[sub](?:8|16|32|64))"
LOGICAL = r"(?P<type>b(?:16|32|64)|pred)"
ANY = r"(?P<type>[sub](?:8|16|32|64)|f32|f64|pred)"
SPACE = r"(?P<variant>global\.nc|global|shared)"
# A sum of reals must name its rounding: else ptxas may fuse it with a product, and the CPU would not.
SYNTAX = {
    "MOV": rf"(?:mov|ld\.param)\.{ANY}|cvta\.to\.global\.u64",
    **{
        name: rf"{name.lower()}\.{INTEGER}"
        for name in ("ADD", "SUB", "DIV", "REM", "MIN", "MAX", "ABS", "NEG", "SHL", "SHR")
    },
    **{name: rf"{name.lower()}\.{INTEGER}" for name in ("POPC", "CLZ", "BREV", "BFE", "BFI", "PRMT")},
    **{name: rf"{name.lower()}\.{LOGICAL}" for name in ("AND", "OR", "XOR", "NOT")},
    "BFIND_SHIFT": r"bfind\.shiftamt\.(?P<type>u32|u64)",
    "MUL": rf"mul\.(?:lo|wide)\.{INTEGER}",
    "MUL_HI": rf"mul\.hi\.{INTEGER}",
    "MAD": rf"mad\.(?:lo|wide)\.{INTEGER}",
    "SETP": rf"setp\.(?P<variant>eq|ne|lt|le|gt|ge)\.{INTEGER}",
    "SELP": rf"selp\.{ANY}",
    "CVT": rf"cvt\.{INTEGER}\.(?P<source>[su](?:8|16|32|64))",
    "TO_REAL": rf"cvt\.rn\.f64\.{INTEGER}",
    "TO_INTEGER": r"cvt\.rzi\.s64\.f64",
    "REAL_MUL": r"mul(?:\.rn)?\.f64",
    "REAL_SQRT": r"sqrt\.rn\.f64",
    "TO_SINGLE": r"cvt\.rn\.f32\.(?P<type>s32)",
    "FROM_SINGLE": r"cvt\.rzi\.s32\.f32",
    **{f"SINGLE_{name}": rf"{name.lower()}\.rn\.f32" for name in ("ADD", "MUL", "SQRT")},
    "LD": rf"ld\.{SPACE}\.{ANY}",
    "ST": rf"st\.{SPACE}\.{ANY}",
    **{f"ATOM_{name}": rf"atom\.{SPACE}\.{name.lower()}\.{INTEGER}" for name in ("ADD", "MAX", "EXCH")},
    "SHFL": r"shfl\.sync\.(?P<variant>up|down|bfly|idx)\.b32",
    "VOTE": r"vote\.sync\.(?P<variant>ballot|any|all)\.(?:b32|pred)",
    "BAR": r"bar\.sync",
    "BRA": r"bra(?:\.uni)?",
    "RET": r"ret",
}
OPERATIONS = [*SYNTAX, "ELEMENT", "LATCH"]
VARIANTS = {
    "global": "IN_GLOBAL",
    "global.nc": "IN_CONSTANT",
    "shared": "IN_SHARED",
    **{name: f"IS_{name.upper()}" for name in ("eq", "ne", "lt", "le", "gt", "ge")},
    **{name: f"BY_{name.upper()}" for name in ("up", "down", "bfly", "idx", "ballot", "any", "all")},
}
HEADER = f"enum Operation {{{', '.join(OPERATIONS)}}};\nenum Variant {{{', '.join(VARIANTS.values())}}};\n"
UNDEFINED = 0xBAD0BAD0BAD0BAD1  # what a register holds before it is written
IGNORED = re.compile(r'\.reg |\.pragma "(nounroll|used_bytes_mask \d+)"')  # hints to the assembler


class PtxFault(Exception):
    pass


@dataclass
class Instruction:
    operation: str
    bits: int = 64
    is_signed: int = 0
    source_bits: int = 64
    source_signed: int = 0
    variant: int = 0
    guard: int = -1
    negated: int = 0
    result: int = 2
    second_result: int = 2
    a: int = 2
    b: int = 2
    c: int = 2
    d: int = 2
    offset: int = 0
    next: int = -1
    target: int = -1
    text: str = ""


class Kernel:
    """One entry of a module. Parameters and literals live in registers of their own."""

    def __init__(self, ptx):
        ptx = re.sub(r"//.*", "", re.sub(r"// begin inline asm\s*mad", "element.mad", ptx))
        entries = re.findall(r"\.entry\s+\S+?\s*\((.*?)\)\s*\{(.*)\}", ptx, re.DOTALL)
        if len(entries) != 1 or ".func" in ptx:
            raise PtxFault("unknown instruction: expected one entry and no functions")
        parameters, body = entries[0]
        self._registers = {"%tid.x": 0, "%ctaid.x": 1, "_": 2}
        self._literals = {}
        self.parameters = [self._register(name) for name in re.findall(r"\.param \.u64 (\w+)", parameters)]
        self.shared_bytes = 0
        for name, size in re.findall(r"\.shared \.align \d+ \.b8 (\w+)\[(\d+)\]", ptx):
            self._literals[self._register(name)] = self.shared_bytes
            self.shared_bytes += -(-int(size) // 16) * 16
        self.instructions = arrange(self._decode(body), Instruction("LATCH", text="(end of a loop)"))
        numbers = [[*vars(one).values()][1:-1] for one in self.instructions]
        assert len(numbers[0]) == len(fields(Instruction)) - 2
        operations = [OPERATIONS.index(one.operation) for one in self.instructions]
        self.code = np.ascontiguousarray(np.column_stack([operations, numbers]), np.int64)
        self.initial = np.array(
            [self._literals.get(index, UNDEFINED) for index in range(len(self._registers))], np.uint64
        )

    def _decode(self, body):
        instructions, labels = [], {}
        for statement in body.split(";")[:-1]:
            *names, statement = (" ".join(part.split()) for part in statement.split(":"))
            labels.update(dict.fromkeys(names, len(instructions)))
            if not IGNORED.match(statement) and not statement.startswith(".shared"):
                for scalar in _scalars(statement):
                    instructions.append(self._instruction(scalar))
                    instructions[-1].next = len(instructions)
        for one in instructions:
            one.target = labels[one.text.split()[-1]] if one.operation == "BRA" else -1
            if one.operation in ("BRA", "RET") and one.guard < 0:
                one.next = -1
        return self._with_bounds(instructions)

    def _instruction(self, text):
        negated, guard, opcode, rest = re.fullmatch(r"(?:@(!?)(\S+) )?(\S+) ?(.*)", text).groups()
        operation, match = _operation(opcode.removeprefix("element."))
        if not match or "{" in rest or (operation == "BAR" and (rest != "0" or guard)):
            raise PtxFault(f"unknown instruction: {text}")
        parts = match.groupdict()
        one = Instruction(operation, *_type(parts.get("type")), *_type(parts.get("source")), text=text)
        one.variant = list(VARIANTS).index(parts.get("variant") or "global")
        if guard:
            one.guard, one.negated = self._register(guard), int(bool(negated))
        operands = [] if operation in ("BRA", "BAR", "RET") else rest.replace(" ", "").split(",")
        if operands and operation != "ST":
            first, _, second = operands.pop(0).partition("|")
            one.result, one.second_result = self._register(first), self._register(second or "_")
        for slot, operand in zip("ad" if operation == "VOTE" else "abcd", operands, strict=False):
            name, _, offset = operand.strip("[]").partition("+")
            if name not in self._registers and not re.fullmatch(r"%[a-z]+\d+|-?\d\w*", name):
                raise PtxFault(f"unknown instruction: {text}")
            setattr(one, slot, self._register(name))
            one.offset += int(offset or 0)
        return one

    def _register(self, name):
        index = self._registers.setdefault(name, len(self._registers))
        if re.match(r"-?\d", name):
            self._literals[index] = int(re.sub("^0[df]", "0x", name), 0) % 2**64
        return index

    def _with_bounds(self, instructions):
        """Check each index against its own array, not just the allocation that it shares with others.

        The compiler forms every address in inline assembly, from the parameter just before the array's length.
        """
        writes = Counter(one.result for one in instructions)
        lengths = dict(zip(self.parameters, self.parameters[1:], strict=False))
        for one in instructions:
            if one.operation == "MOV" and one.a in lengths and writes[one.result] == 1:
                lengths[one.result] = lengths[one.a]
        return [
            replace(one, operation="ELEMENT", d=lengths[one.c])
            if one.text.startswith("element.") and one.c in lengths
            else one
            for one in instructions
        ]


@cache
def _operation(opcode):
    matches = ((name, re.fullmatch(pattern, opcode)) for name, pattern in SYNTAX.items())
    return next((found for found in matches if found[1]), (None, None))


def _scalars(statement):
    """Split a load or store of several neighbouring words of shared memory into one for each."""
    match = re.fullmatch(r"(ld|st)\.shared\.v[24]\.(\w(\d+)) .*", statement)
    if not match:
        return [statement]
    operation, kind, bits = match.groups()
    base, _, offset = re.search(r"\[(.*)\]", statement)[1].partition("+")
    scalars = []
    for index, register in enumerate(re.search(r"\{(.*)\}", statement)[1].split(", ")):
        address = f"[{base}+{int(offset or 0) + index * int(bits) // 8}]"
        operands = (register, address) if operation == "ld" else (address, register)
        scalars.append(f"{operation}.shared.{kind} {', '.join(operands)}")
    return scalars


def _type(name):
    """Return the bits and the signedness."""
    return (64, 0) if name is None else (1, 0) if name == "pred" else (int(name[1:]), int(name[0] == "s"))
