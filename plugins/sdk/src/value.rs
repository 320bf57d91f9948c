//! The Rust types that a block's variables may have.

use std::ffi::CStr;
use std::fmt;

/// `bool`, the integers, `f32`, `f64`, the types of this module, and arrays of all but [`Text`].
///
/// # Safety
/// The type has the layout that the header gives to `TYPE_NAME` and `COUNT`, and every value of that
/// is valid for it.
pub unsafe trait Value: Copy + Send + 'static {
    const TYPE_NAME: &'static CStr;
    const COUNT: u32 = 0;
}

/// What an array may hold.
pub trait Scalar: Value {}

macro_rules! scalars {
    ($($rust:ty = $name:literal),*) => {$(
        // SAFETY: these are the pairs that the header lists.
        unsafe impl Value for $rust {
            const TYPE_NAME: &'static CStr = $name;
        }

        impl Scalar for $rust {}
    )*};
}

macro_rules! wrappers {
    ($($(#[$meta:meta])* $name:ident($inner:ty)),*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
        #[repr(transparent)]
        pub struct $name(pub $inner);
    )*};
}

wrappers!(
    Byte(u8),
    Word(u16),
    Dword(u32),
    Lword(u64),
    /// In nanoseconds.
    Time(i64)
);

scalars!(bool = c"BOOL", f32 = c"REAL", f64 = c"LREAL", Time = c"TIME");
scalars!(i8 = c"SINT", i16 = c"INT", i32 = c"DINT", i64 = c"LINT");
scalars!(u8 = c"USINT", u16 = c"UINT", u32 = c"UDINT", u64 = c"ULINT");
scalars!(Byte = c"BYTE", Word = c"WORD", Dword = c"DWORD", Lword = c"LWORD");

// SAFETY: an array is its elements back to back.
unsafe impl<T: Scalar, const N: usize> Value for [T; N] {
    const TYPE_NAME: &'static CStr = T::TYPE_NAME;
    const COUNT: u32 = {
        assert!(N > 0 && N <= 1 << 20, "an array has 1 to 1,048,576 elements");
        N as u32
    };
}

impl Time {
    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// A negative time is zero.
    pub fn duration(self) -> std::time::Duration {
        std::time::Duration::from_nanos(self.0.max(0).unsigned_abs())
    }
}

/// A STRING of at most `N` bytes. `write!` appends to it without allocating.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Text<const N: usize> {
    length: u16,
    bytes: [u8; N],
}

// SAFETY: it is the header's struct, and no method trusts the length.
unsafe impl<const N: usize> Value for Text<N> {
    const TYPE_NAME: &'static CStr = c"STRING";
    const COUNT: u32 = {
        assert!(N > 0 && N < 1 << 16 && N.is_multiple_of(2), "a capacity is even, up to 65,534");
        N as u32
    };
}

impl<const N: usize> Text<N> {
    /// Cuts the text short if need be, between two characters.
    pub fn new(text: &str) -> Self {
        let mut own = Self { length: 0, bytes: [0; N] };
        _ = fmt::Write::write_str(&mut own, text);
        own
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..N.min(self.length.into())]
    }

    /// As far as it is UTF-8.
    pub fn as_str(&self) -> &str {
        self.as_bytes().utf8_chunks().next().map_or("", |chunk| chunk.valid())
    }
}

impl<const N: usize> fmt::Write for Text<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let used = self.as_bytes().len();
        let fitting = text.floor_char_boundary(N - used);
        self.bytes[used..][..fitting].copy_from_slice(&text.as_bytes()[..fitting]);
        self.length = (used + fitting) as u16;
        if fitting == text.len() { Ok(()) } else { Err(fmt::Error) }
    }
}
