//! The Rust functions that generated code calls.

use bumpless_compiler::routine::Routine;

/// # Safety
/// `memory` and `arguments` are valid for their lengths, and nothing else uses them meanwhile.
pub(crate) unsafe extern "C" fn run_routine(
    routine: &Routine,
    memory: *mut u8,
    memory_length: usize,
    arguments: *const u64,
    argument_count: usize,
) -> u64 {
    // SAFETY: as the caller promises.
    let (memory, arguments) = unsafe {
        (
            std::slice::from_raw_parts_mut(memory, memory_length),
            std::slice::from_raw_parts(arguments, argument_count),
        )
    };
    routine.run(memory, arguments)
}

/// What Cranelift calls on processors without rounding instructions. The process need not have
/// the C maths library loaded, and an unresolved symbol would be a panic.
pub(crate) fn rounding_functions() -> [(&'static str, *const u8); 4] {
    extern "C" fn nearest(value: f64) -> f64 {
        value.round_ties_even()
    }
    extern "C" fn nearest_single(value: f32) -> f32 {
        value.round_ties_even()
    }
    extern "C" fn truncate(value: f64) -> f64 {
        value.trunc()
    }
    extern "C" fn truncate_single(value: f32) -> f32 {
        value.trunc()
    }
    [
        ("nearbyint", nearest as *const u8),
        ("nearbyintf", nearest_single as *const u8),
        ("trunc", truncate as *const u8),
        ("truncf", truncate_single as *const u8),
    ]
}
