//! The events and variables of a block or a service.

use crate::abi;

/// A struct of variables, as [`interface!`](crate::interface!) declares one.
///
/// # Safety
/// `ABI` describes exactly this struct.
pub unsafe trait Interface: Copy + Send + 'static {
    type Input: Copy + 'static;
    type Output: Copy;
    #[doc(hidden)]
    const ABI: abi::Interface;
    #[doc(hidden)]
    const INPUTS: &'static [Self::Input];
    #[doc(hidden)]
    fn index(output: Self::Output) -> u32;
}

/// Declares a block type: a struct of its variables, and an enum each of its event inputs and event
/// outputs. The sections and keys keep this order, and each may be left out.
///
/// ```
/// bumpless_plugin::interface! {
///     pub struct Counter {
///         inputs { limit: u32 = 10 }
///         outputs { count: u32 }
///         state { was_full: bool }
///         retained { ever: u64 }
///     }
///     pub enum In {
///         COUNT { with: [limit], emits: [COUNTED], may_emit: [FULL], execution_ns: 500 },
///     }
///     pub enum Out {
///         COUNTED { with: [count] },
///         FULL { spontaneous: false },
///     }
/// }
/// ```
///
/// An initial value is a number, `true`, or an IEC 61131-3 literal in quotes, such as `"T#1s"`.
#[macro_export]
macro_rules! interface {
    (
        $(#[$meta:meta])*
        $visibility:vis struct $name:ident {
            $(inputs { $($(#[$im:meta])* $i:ident: $it:ty $(= $iv:literal)?),* $(,)? })?
            $(outputs { $($(#[$om:meta])* $o:ident: $ot:ty $(= $ov:literal)?),* $(,)? })?
            $(state { $($(#[$sm:meta])* $s:ident: $st:ty $(= $sv:literal)?),* $(,)? })?
            $(retained { $($(#[$rm:meta])* $r:ident: $rt:ty $(= $rv:literal)?),* $(,)? })?
        }
        $input_visibility:vis enum $inputs:ident {
            $($(#[$input_meta:meta])* $input:ident {
                $(with: [$($sampled:ident),*] $(,)?)?
                $(emits: [$($always:ident),*] $(,)?)?
                $(may_emit: [$($maybe:ident),*] $(,)?)?
                $(execution_ns: $execution:literal $(,)?)?
            }),* $(,)?
        }
        $output_visibility:vis enum $outputs:ident {
            $($(#[$output_meta:meta])* $output:ident {
                $(with: [$($published:ident),*] $(,)?)?
                $(spontaneous: $spontaneous:literal $(,)?)?
            }),* $(,)?
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug)]
        #[repr(C)]
        #[allow(non_snake_case)]
        $visibility struct $name {
            $($($(#[$im])* pub $i: $it,)*)?
            $($($(#[$om])* pub $o: $ot,)*)?
            $($($(#[$sm])* pub $s: $st,)*)?
            $($($(#[$rm])* pub $r: $rt,)*)?
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        $input_visibility enum $inputs { $($(#[$input_meta])* $input,)* }

        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        $output_visibility enum $outputs { $($(#[$output_meta])* $output,)* }

        // SAFETY: the table and the struct come from one list, and each member is a `Value`.
        unsafe impl $crate::Interface for $name {
            type Input = $inputs;
            type Output = $outputs;
            const INPUTS: &'static [$inputs] = &[$($inputs::$input),*];
            const ABI: $crate::abi::Interface = {
                const VARIABLES: &[$crate::abi::Variable] = &[
                    $($($crate::interface!(@variable $name INPUT $i $it, $($iv)?),)*)?
                    $($($crate::interface!(@variable $name OUTPUT $o $ot, $($ov)?),)*)?
                    $($($crate::interface!(@variable $name STATE $s $st, $($sv)?),)*)?
                    $($($crate::interface!(@variable $name RETAINED $r $rt, $($rv)?),)*)?
                ];
                const INPUTS: &[$crate::abi::EventInput] = &[$($crate::abi::EventInput {
                    name: $crate::interface!(@names $input),
                    with: $crate::interface!(@names $($($sampled)*)?),
                    emits: 0 $($(| 1 << $outputs::$always as u32)*)?,
                    may_emit: 0 $($(| 1 << $outputs::$maybe as u32)*)?,
                    execution_ns: 0 $(+ $execution)?,
                }),*];
                const OUTPUTS: &[$crate::abi::EventOutput] = &[$($crate::abi::EventOutput {
                    name: $crate::interface!(@names $output),
                    with: $crate::interface!(@names $($($published)*)?),
                    is_spontaneous: false $(|| $spontaneous)?,
                }),*];
                $crate::abi::Interface {
                    name: $crate::interface!(@names $name),
                    size: size_of::<$name>(),
                    variables: VARIABLES.as_ptr(),
                    variable_count: VARIABLES.len(),
                    inputs: INPUTS.as_ptr(),
                    input_count: INPUTS.len(),
                    outputs: OUTPUTS.as_ptr(),
                    output_count: OUTPUTS.len(),
                }
            };

            fn index(output: $outputs) -> u32 {
                match output { $($outputs::$output => $outputs::$output as u32,)* }
            }
        }
    };
    (@variable $name:ident $kind:ident $member:ident $type:ty, $($initial:literal)?) => {
        $crate::abi::Variable {
            name: $crate::interface!(@names $member),
            kind: $crate::abi::$kind,
            type_name: <$type as $crate::Value>::TYPE_NAME.as_ptr(),
            count: <$type as $crate::Value>::COUNT,
            offset: ::core::mem::offset_of!($name, $member),
            initial: $crate::abi::terminated(concat!($($initial,)? "\0")),
        }
    };
    (@names $($first:ident $($more:ident)*)?) => {
        $crate::abi::terminated(concat!($(stringify!($first), $(",", stringify!($more),)*)? "\0"))
    };
}
