//! The Rust functions that generated code calls.

use bumpless_compiler::routine::{Math, Routine, Text};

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

/// A function of two LREALs.
pub(crate) fn math(math: Math) -> *const () {
    macro_rules! one_of {
        ($($name:ident)*) => {
            match math {
                $(Math::$name => {
                    extern "C" fn apply(first: f64, second: f64) -> f64 {
                        Math::$name.of(first, second)
                    }
                    apply as *const ()
                })*
            }
        };
    }
    one_of!(Sin Cos Tan Asin Acos Atan Exp Ln Log Atan2 Power Remainder)
}

/// # Safety
/// Both are valid for `size` bytes.
pub(crate) unsafe extern "C" fn copy(to: *mut u8, from: *const u8, size: usize) {
    // SAFETY: as the caller promises.
    unsafe { std::ptr::copy(from, to, size) }
}

/// # Safety
/// `to` is valid for `size` bytes.
pub(crate) unsafe extern "C" fn zero(to: *mut u8, size: usize) {
    // SAFETY: as the caller promises.
    unsafe { std::ptr::write_bytes(to, 0, size) }
}

fn narrow(capacity: usize) -> Text {
    Text { wide: false, capacity: capacity as u16 }
}

/// # Safety
/// `string` points at a STRING of this capacity, which nothing writes while the result is in use.
unsafe fn content<'a>(string: *const u8, capacity: usize) -> &'a [u8] {
    // SAFETY: as the caller promises.
    narrow(capacity).bytes(unsafe { std::slice::from_raw_parts(string, narrow(capacity).size()) })
}

/// [`Routine::Append`] for two STRINGs.
///
/// # Safety
/// Each pointer is to a STRING of the capacity that follows it.
pub(crate) unsafe extern "C" fn append(
    target: *mut u8,
    room: usize,
    source: *const u8,
    capacity: usize,
    start: i64,
    end: i64,
) -> u64 {
    let (to, size) = (narrow(room), narrow(capacity).size());
    if target.addr() < source.addr() + size && source.addr() < target.addr() + to.size() {
        return 1;
    }
    // SAFETY: as the caller promises, and they do not overlap.
    let (target, source) =
        unsafe { (std::slice::from_raw_parts_mut(target, to.size()), content(source, capacity)) };
    (!to.extend(target, source, start..end)).into()
}

/// [`Routine::Format`] of an integer as a STRING.
///
/// # Safety
/// As for [`append`].
pub(crate) unsafe extern "C" fn decimal(
    target: *mut u8,
    room: usize,
    bits: u64,
    is_signed: u64,
) -> u64 {
    // SAFETY: as the caller promises.
    let target = unsafe { std::slice::from_raw_parts_mut(target, narrow(room).size()) };
    let is_negative = is_signed != 0 && (bits as i64) < 0;
    let magnitude = if is_negative { bits.wrapping_neg() } else { bits };
    (!narrow(room).decimal(target, is_negative, magnitude)).into()
}

/// [`Routine::Compare`] for two STRINGs.
///
/// # Safety
/// As for [`append`].
pub(crate) unsafe extern "C" fn compare(
    left: *const u8,
    left_capacity: usize,
    right: *const u8,
    right_capacity: usize,
) -> i64 {
    // SAFETY: as the caller promises.
    unsafe { content(left, left_capacity).cmp(content(right, right_capacity)) as i64 }
}

/// [`Routine::Find`] for two STRINGs.
///
/// # Safety
/// As for [`append`].
pub(crate) unsafe extern "C" fn find(
    whole: *const u8,
    whole_capacity: usize,
    part: *const u8,
    part_capacity: usize,
) -> u64 {
    // SAFETY: as the caller promises.
    let (whole, part) = unsafe { (content(whole, whole_capacity), content(part, part_capacity)) };
    narrow(whole_capacity).find(whole, part)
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
