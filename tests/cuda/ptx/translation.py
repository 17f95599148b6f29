"""Translates a PTX kernel into a C function that runs one thread up to its next barrier.

The thread's registers lie in memory, so the function can return there and be resumed later. Whatever is not known
here is refused, never skipped.
"""

import re
from typing import NamedTuple

from . import arithmetic

SHARED_WINDOW = 1 << 16  # bytes, as in machine.h
_SPACES = {"global": "GLOBAL", "shared": "SHARED", "local": "LOCAL", "const": "CONSTANT"}
_VARIABLE = re.compile(
    r"(?:\.visible |\.common |\.weak )?\.(shared|local|const|global) \.align \d+ \.[busf](\d+)\s+"
    r"(\S+?)(?:\[(\d+)\])?(?: = (.*))?"
)
_IGNORED = re.compile(r"\.(version|target|address_size 64|pragma)\b.*|[(){}]")


class UnknownPtx(Exception):
    """The PTX has something in it that is not translated."""


class Translation(NamedTuple):
    """A kernel's C source, and what is needed to launch it. All sizes are in bytes.

    `source` defines `kernel`, and an array `constant_<number>` for each constant array. `parameters` holds the size of
    each parameter, and `waits` says whether the kernel has any barrier or shuffle.
    """

    source: str
    parameters: list[int]
    registers: int
    local_size: int
    shared_sizes: list[int]
    constant_sizes: list[int]
    most_threads: int
    waits: bool


def _c_type(kind):
    """Return the name in machine.h of a PTX type."""
    if not re.fullmatch(r"pred|[bus](8|16|32|64)|f(32|64)", kind):
        raise UnknownPtx
    return "u8" if kind == "pred" else kind.replace("b", "u")


def _bits(kind):
    return int(_c_type(kind)[1:])


def _twice_as_wide(kind):
    name = _c_type(kind)
    return f"{name[0]}{2 * _bits(kind)}" if _bits(kind) < 64 else "unsigned " * (name[0] == "u") + "__int128"


class _Translator:
    """Collects the C statements of one kernel, and the memory that it declares, statement by statement."""

    def __init__(self):
        self.symbols, self.registers, self.parameters, self.declarations, self.statements = {}, {}, {}, [], []
        self.local_size, self.shared_sizes, self.constant_sizes, self.most_threads, self.waits = 0, [], [], 1024, False
        # `declared` holds the names of registers, and the stems of numbered ones.
        self.line, self.declared = 0, set()

    def declare(self, space, bits, name, count, values):
        """Give an address to a variable of `count` elements in shared, local or constant memory."""
        size = int(count or 1) * int(bits) // 8
        if space == "shared":
            self.shared_sizes.append(size)
            self.symbols[name] = str(SHARED_WINDOW * len(self.shared_sizes))
        elif space == "local":
            self.symbols[name] = f"((u64)thread->local + {self.local_size})"
            self.local_size += -(-size // 16) * 16
        elif space == "const":
            self.symbols[name] = f"(u64)constant_{len(self.constant_sizes)}"
            array = f"u{bits} constant_{len(self.constant_sizes)}[{count}] __attribute__((aligned(16)))"
            self.declarations.append(f"{array} = {values or '{0}'};")
            self.constant_sizes.append(size)
        # Numba declares global variables that no kernel of ours uses. They get no symbol, so a use is refused.

    def register(self, name):
        """Return the C expression of a declared register, which gets its slot when it is first used."""
        if name not in self.declared and name.rstrip("0123456789") not in self.declared:
            raise UnknownPtx
        return f"r[{self.registers.setdefault(name, len(self.registers))}]"

    def read(self, operand, kind):
        """Return the C expression of an operand, in a PTX type."""
        name = _c_type(kind)
        if operand in self.symbols:
            return f"({name}){self.symbols[operand]}"
        if special := re.fullmatch(r"%(n?tid|n?ctaid)\.([xyz])", operand):
            return f"({name})thread->{special[1]}[{'xyz'.index(special[2])}]"
        if re.fullmatch(r"0[fdFD][0-9A-Fa-f]{8,}", operand):
            return f"((Register){{.u64 = 0x{operand[2:]}}}).{name}"
        if re.fullmatch(r"-?(\d+|0[xX][0-9A-Fa-f]+)U?", operand) and name[0] != "f":
            number = int(operand.rstrip("U"), 0)
            return str(int(bool(number))) if kind == "pred" else f"({name}){number % 2**64}ull"
        return f"{self.register(operand)}.{name}"

    def write(self, operand, kind, value):
        """Return a statement that stores the C expression `value` in a register, in a PTX type."""
        name = _c_type(kind)
        return f"{self.register(operand)}.{name if name[0] == 'f' else 's64'} = ({name})({value});"

    def memory(self, operand, modifiers, kind, count, access):
        """Return a statement that points `at` to `count` values at the address `[base+offset]`."""
        base, _, offset = operand.strip("[]").partition("+")
        if modifiers == ["param"] and access == "READ" and not offset and count == 1:
            return f"{_c_type(kind)} *at = parameters[{list(self.parameters).index(base)}];"
        space = _SPACES[".".join(modifiers)] if modifiers else "GENERIC"
        address = f"{self.read(base, 'u64')} + {self.read(offset or '0', 'u64')}"
        address = f"(u64)shared_memory + (u32)({address})" if space == "SHARED" else address
        size = count * _bits(kind) // 8
        return f"{_c_type(kind)} *at = ADDRESS({address}, {size}, {space}, {access}, {self.line});"

    def wait(self, state):
        """Return statements that suspend the thread in `state`, and mark where it resumes."""
        self.waits, label = True, f"resume_{len(self.statements)}"
        return f"thread->resume = &&{label}; return {state}; {label}:;"

    def load_or_store(self, opcode, modifiers, kind, operands):
        """Translate an `ld` or an `st`, of one value or of a vector."""
        address, values = operands[::-1] if opcode == "ld" else operands
        values, modifiers = _items(values), [word for word in modifiers if word not in ("v2", "v4", "nc")]
        pointer = self.memory(address, modifiers, kind, len(values), "READ" if opcode == "ld" else "WRITE")
        if opcode == "ld":
            return pointer + "".join(self.write(value, kind, f"at[{k}]") for k, value in enumerate(values))
        return pointer + "".join(f"at[{k}] = {self.read(value, kind)};" for k, value in enumerate(values))

    def atomic(self, modifiers, kind, operands):
        """Translate an `atom`. Threads run one at a time, so a plain read and write are atomic here."""
        result, address, value = operands
        new = arithmetic.ATOMICS[modifiers[-1]].format(old="old", b=self.read(value, kind))
        pointer = self.memory(address, modifiers[:-1], kind, 1, "ATOMIC")
        return f"{pointer} {_c_type(kind)} old = *at; *at = {new}; {self.write(result, kind, 'old')}"

    def move(self, kind, operands):
        """Translate a `mov`, which may also pack the parts of a register, or take them apart."""
        results, sources = map(_items, operands)
        bits = _bits(kind) // max(len(results), len(sources))
        if len(sources) > 1:
            parts = (f"(u64){self.read(part, f'u{bits}')} << {k * bits}" for k, part in enumerate(sources))
            return self.write(results[0], kind, " | ".join(parts))
        if len(results) == 1:
            return self.write(results[0], kind, self.read(sources[0], kind))
        parts = (self.write(part, f"u{bits}", f"whole >> {k * bits}") for k, part in enumerate(results))
        return f"u64 whole = {self.read(sources[0], kind)};" + "".join(parts)

    def convert(self, modifiers, kind, operands):
        """Translate a `cvt`, with its rounding or saturation."""
        (*how, target), value = modifiers, self.read(operands[1], kind)
        if how == ["sat"] and kind == target == "f32":
            value = f"__builtin_fminf(__builtin_fmaxf({value}, 0), 1)"
        elif how not in ([], ["rn"]):
            value = f"__builtin_{arithmetic.ROUNDINGS['.'.join(how)]}({value})"
        if kind[0] == "f" and target[0] != "f":
            value = f"to_{'signed' if target[0] == 's' else 'unsigned'}({value}, {_bits(target)})"
        return self.write(operands[0], target, value)

    def convert_address(self, modifiers, kind, operands):
        """Translate a `cvta`. Only shared addresses differ from generic ones here."""
        space = _SPACES[modifiers[-1]]
        shift = f" {'-' if modifiers[0] == 'to' else '+'} (u64)shared_memory" if space == "SHARED" else ""
        return self.write(operands[0], kind, self.read(operands[1], kind) + shift)

    def shuffle(self, modifiers, operands):
        """Translate a `shfl.sync`: the thread offers its value, waits for its warp, and reads the one it received."""
        results, value, lane, clamp, mask = operands
        source = arithmetic.SHUFFLES[modifiers[1]].format(b=self.read(lane, "u32"))
        result, *valid = results.split("|")
        return (
            f"if ({self.read(clamp, 'u32')} != 31) trap(thread, {self.line});"  # Segments within a warp are refused.
            f"thread->offered = {self.read(value, 'u32')}; thread->source = {source};"
            f"thread->mask = {self.read(mask, 'u32')}; {self.wait('AT_SHUFFLE')}"
            + self.write(result, "u32", "thread->received")
            + "".join(self.write(flag, "pred", 1) for flag in valid)
        )

    def compute(self, name, kind, operands):
        """Translate an instruction that only computes, by the tables in `arithmetic`."""
        wide, result = _twice_as_wide(kind), kind
        if name.startswith("setp."):
            expression, result = arithmetic.COMPARISONS[name.removeprefix("setp.")], "pred"
        else:
            table = (
                arithmetic.FLOATS
                if kind[0] == "f"
                else arithmetic.PREDICATES
                if kind == "pred"
                else arithmetic.INTEGERS
            )
            expression, result = table[name], wide if name.endswith(".wide") else kind
        kinds = {letter: wide if own == "wide" else own for letter, own in arithmetic.OTHER_TYPES.get(name, {}).items()}
        values = {at: f"({self.read(one, kinds.get(at, kind))})" for at, one in zip("abcd", operands[1:], strict=False)}
        text = expression.format(**values, bits=_bits(kind), wide=wide, f="f" * (kind == "f32"))
        return self.write(operands[0], result, text)

    def instruction(self, name, operands):
        """Return the C code of one instruction."""
        opcode, *modifiers = name.split(".")
        kind = modifiers.pop() if modifiers else ""
        match opcode, name:
            case _, "ret" | "exit":
                return "return FINISHED;"
            case _, "trap":
                return f"trap(thread, {self.line});"
            case _, "bra" | "bra.uni":
                return f"goto {_label(operands[0])};"
            case _, "bar.sync" | "barrier.sync" if operands == ["0"]:
                return self.wait("AT_ALIGNED_BARRIER" if opcode == "bar" else "AT_BARRIER")
            case _, "bar.warp.sync":
                return f"thread->mask = {self.read(operands[0], 'u32')}; {self.wait('AT_WARP_BARRIER')}"
            case _, "shfl.sync.idx.b32" | "shfl.sync.bfly.b32":
                return self.shuffle(modifiers, operands)
            case "ld" | "st", _:
                return self.load_or_store(opcode, modifiers, kind, operands)
            case "atom", _:
                return self.atomic(modifiers, kind, operands)
            case "mov", _ if not modifiers:
                return self.move(kind, operands)
            case "cvt", _:
                return self.convert(modifiers, kind, operands)
            case "cvta", _:
                return self.convert_address(modifiers, kind, operands)
        return self.compute(".".join([opcode, *modifiers]), kind, operands)

    def statement(self, text):
        """Take in one statement of PTX: a directive, a declaration, a label, or an instruction with its guard."""
        if _IGNORED.fullmatch(text) or text.startswith(".visible .entry"):
            return
        if variable := _VARIABLE.fullmatch(text):
            self.declare(*variable.groups())
        elif parameter := re.fullmatch(r"\.param \.[busf](\d+) (?:\.ptr )?(?:\.align \d+ )?(\w+),?", text):
            self.parameters[parameter[2]] = int(parameter[1]) // 8
        elif registers := re.fullmatch(r"\.reg\s+\.\w+\s+(.*)", text):
            self.declared |= {name.partition("<")[0] for name in _items(registers[1])}
        elif bound := re.fullmatch(r"\.maxntid (\d+)(?:, 1, 1)?", text):
            self.most_threads = int(bound[1])
        elif text.endswith(":"):
            self.statements.append(f"{_label(text[:-1])}:;")
        else:
            negated, guard, name, operands = re.fullmatch(r"(?:@(!?)(\S+)\s+)?(\S+)\s*(.*)", text).groups()
            code = self.instruction(name, re.findall(r"\{.*?\}|[^,\s]+", operands))
            self.statements.append((f"if ({negated}{self.read(guard, 'pred')}) " if guard else "") + f"{{ {code} }}")


def _items(operand):
    """Return the parts of an operand such as `{a, b}`."""
    return re.findall(r"[^{},\s]+", operand)


def _label(name):
    return re.sub(r"\W", "_", name)


def translate(ptx):
    """Return the `Translation` of a module with one kernel."""
    translator = _Translator()
    for translator.line, line in enumerate(ptx.splitlines(), start=1):
        for text in line.partition("//")[0].split(";"):
            try:
                if text := re.sub(r"^\{\s+", "", text.strip()):  # Inline assembly opens a scope on the same line.
                    translator.statement(text)
            except (UnknownPtx, KeyError, IndexError, ValueError):
                raise UnknownPtx(f"line {translator.line}: {text}") from None
    head = ["int kernel(Thread *thread, void **parameters) {", "register Register *r = thread->registers;"]
    resume = ["if (thread->resume) goto *thread->resume;"] * translator.waits
    return Translation(
        "\n".join([*translator.declarations, *head, *resume, *translator.statements, "return FINISHED; }"]),
        list(translator.parameters.values()),
        len(translator.registers),
        translator.local_size,
        translator.shared_sizes,
        translator.constant_sizes,
        translator.most_threads,
        translator.waits,
    )
