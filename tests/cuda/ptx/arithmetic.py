"""Gives the C expression of each PTX instruction that only computes, after NVIDIA's PTX ISA.

A key is the instruction without its type. In an expression, a to d are the operands, `bits` is the type's width, and
`wide` a type of twice that. The `approx` instructions are computed exactly here; a GPU's are off by a few last places.
"""

# In C, narrow operands are promoted to int, and the build makes signed overflow wrap.
INTEGERS = {
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "neg": "-{a}",
    "abs": "{a} < 0 ? -{a} : {a}",
    "min": "{a} < {b} ? {a} : {b}",
    "max": "{a} > {b} ? {a} : {b}",
    "mul.lo": "{a} * {b}",
    "mul.hi": "({wide}){a} * {b} >> {bits}",
    "mul.wide": "({wide}){a} * {b}",
    "mad.lo": "{a} * {b} + {c}",
    "mad.wide": "({wide}){a} * {b} + {c}",
    "div": "{b} ? {a} / {b} : -1",
    "rem": "{b} ? {a} % {b} : -1",
    "and": "{a} & {b}",
    "or": "{a} | {b}",
    "xor": "{a} ^ {b}",
    "not": "~{a}",
    "shl": "{b} < {bits} ? (u64){a} << {b} : 0",
    "shr": "{b} < {bits} ? {a} >> {b} : -({a} < 0)",
    "bfe": "(__typeof__({a}))({a} << ({bits} - {b} - {c})) >> ({bits} - {c})",
    "bfi": "({b} & ~(((1ull << {d}) - 1) << {c})) | ({a} & ((1ull << {d}) - 1)) << {c}",
    "prmt": "permuted_bytes({a}, {b}, {c})",
    "selp": "{c} ? {a} : {b}",
}
PREDICATES = {"and": "{a} & {b}", "or": "{a} | {b}", "xor": "{a} ^ {b}", "not": "!{a}"}
# `f` is the suffix of the C library's function for the type.
FLOATS = {
    "add": "{a} + {b}",
    "add.rn": "{a} + {b}",
    "sub": "{a} - {b}",
    "sub.rn": "{a} - {b}",
    "mul": "{a} * {b}",
    "mul.rn": "{a} * {b}",
    "div.rn": "{a} / {b}",
    "fma.rn": "__builtin_fma{f}({a}, {b}, {c})",
    "fma.rm": "fma_rounded_down({a}, {b}, {c})",
    "neg": "-{a}",
    "abs": "__builtin_fabs{f}({a})",
    "min": "__builtin_fmin{f}({a}, {b})",
    "max": "__builtin_fmax{f}({a}, {b})",
    "copysign": "__builtin_copysign{f}({b}, {a})",
    "sqrt.rn": "__builtin_sqrt{f}({a})",
    "rcp.rn": "1 / {a}",
    "rcp.approx.ftz": "1 / {a}",
    "ex2.approx.ftz": "__builtin_exp2{f}({a})",
    "selp": "{c} ? {a} : {b}",
}
# The operands whose type is not the instruction's, by their letter.
OTHER_TYPES = {
    "shl": {"b": "u32"},
    "shr": {"b": "u32"},
    "bfe": {"b": "u32", "c": "u32"},
    "bfi": {"c": "u32", "d": "u32"},
    "selp": {"c": "pred"},
    "mad.wide": {"c": "wide"},
}
COMPARISONS = {
    "eq": "{a} == {b}",
    "ne": "{a} < {b} || {a} > {b}",
    "lt": "{a} < {b}",
    "le": "{a} <= {b}",
    "gt": "{a} > {b}",
    "ge": "{a} >= {b}",
    # These hold if either float is NaN, too.
    "equ": "!({a} < {b} || {a} > {b})",
    "neu": "{a} != {b}",
    "ltu": "!({a} >= {b})",
    "leu": "!({a} > {b})",
    "gtu": "!({a} <= {b})",
    "geu": "!({a} < {b})",
    "nan": "{a} != {a} || {b} != {b}",
    "num": "{a} == {a} && {b} == {b}",
}
# These are the C functions for the modes in which a float is rounded to an integer.
ROUNDINGS = {"rzi": "trunc", "rni": "rint", "rmi": "floor", "rpi": "ceil"}
ATOMICS = {"add": "{old} + {b}", "min": "{old} < {b} ? {old} : {b}"}
# These give the lane that each kind of shuffle reads.
SHUFFLES = {"idx": "{b} % 32", "bfly": "(thread->number ^ {b}) % 32"}
