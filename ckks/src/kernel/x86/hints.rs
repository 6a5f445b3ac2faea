//! Assembly that steers the compiler's order of instructions and its choice of registers.

/// Defines `pin` and `copy`, for the methods of those names, on one kind of register.
macro_rules! hints {
    ($vector:ident in $register:ident, $feature:literal) => {
        #[inline]
        #[target_feature(enable = $feature)]
        fn pin(mut value: $vector) -> $vector {
            // SAFETY: it is no instruction.
            unsafe {
                std::arch::asm!(
                    "/* {0} */",
                    inout($register) value,
                    options(nomem, nostack, preserves_flags)
                )
            };
            value
        }

        #[inline]
        #[target_feature(enable = $feature)]
        fn copy(value: $vector) -> $vector {
            let copy;
            // SAFETY: it only writes the register that it names.
            unsafe {
                std::arch::asm!(
                    "vmovapd {0}, {1}",
                    out($register) copy,
                    in($register) value,
                    options(nomem, nostack, preserves_flags)
                )
            };
            copy
        }
    };
}
pub(super) use hints;
