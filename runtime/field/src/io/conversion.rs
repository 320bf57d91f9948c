//! Between the value that a device has and the one that blocks see.

use bumpless_model::project::Scale;
use bumpless_model::{Elementary, Generic};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conversion {
    pub raw: Elementary,
    pub shown: Elementary,
    pub scale: Option<Scale>,
}

/// Integers stay exact unless they are scaled.
#[derive(Clone, Copy)]
enum Number {
    Whole(i128),
    Real(f64),
}

pub fn width(data_type: Elementary) -> u32 {
    if data_type == Elementary::Bool { 1 } else { 8 * data_type.size() as u32 }
}

pub fn mask(data_type: Elementary) -> u64 {
    u64::MAX >> (64 - width(data_type))
}

pub fn is_finite(data_type: Elementary, bits: u64) -> bool {
    Number::of(data_type, bits).real().is_finite()
}

impl Number {
    fn of(data_type: Elementary, bits: u64) -> Self {
        let unused = 64 - width(data_type);
        match data_type {
            Elementary::Real => Self::Real(f32::from_bits(bits as u32).into()),
            Elementary::Lreal => Self::Real(f64::from_bits(bits)),
            _ if data_type.is(Generic::Signed) => {
                Self::Whole(((bits << unused) as i64 >> unused).into())
            }
            _ => Self::Whole((bits & mask(data_type)).into()),
        }
    }

    fn real(self) -> f64 {
        match self {
            Self::Whole(own) => own as f64,
            Self::Real(own) => own,
        }
    }

    fn mapped(self, [from, from_end]: [f64; 2], [to, to_end]: [f64; 2]) -> Self {
        Self::Real(to + (self.real() - from) * (to_end - to) / (from_end - from))
    }

    /// The nearest value of a type, and whether this lies within its range.
    fn fitted(self, data_type: Elementary) -> (u64, bool) {
        let whole = match (data_type, self) {
            (Elementary::Lreal, _) => {
                return (self.real().clamp(f64::MIN, f64::MAX).to_bits(), self.real().is_finite());
            }
            (Elementary::Real, _) => {
                let near = self.real() as f32;
                return (near.clamp(f32::MIN, f32::MAX).to_bits().into(), near.is_finite());
            }
            (Elementary::Bool, _) => return ((self.real() != 0.0).into(), true),
            (_, Self::Whole(own)) => own,
            (_, Self::Real(own)) => own.round_ties_even() as i128,
        };
        let most = i128::from(mask(data_type) >> u8::from(data_type.is(Generic::Signed)));
        let least = if data_type.is(Generic::Signed) { -most - 1 } else { 0 };
        (whole.clamp(least, most) as u64 & mask(data_type), (least..=most).contains(&whole))
    }
}

impl Conversion {
    /// `None` if the device's value is not finite, or has no equal that blocks could see.
    pub fn input(&self, raw: u64) -> Option<u64> {
        let number = Some(Number::of(self.raw, raw)).filter(|own| own.real().is_finite())?;
        let (bits, fits) =
            self.scale.map_or(number, |own| number.mapped(own.raw, own.value)).fitted(self.shown);
        fits.then_some(bits)
    }

    /// The nearest value that the device may be given, and whether that is the value itself. `None`
    /// if it is not finite.
    pub fn output(&self, shown: u64) -> Option<(u64, bool)> {
        let number = Some(Number::of(self.shown, shown)).filter(|own| own.real().is_finite())?;
        let Some(Scale { raw, value: value @ [one, other] }) = self.scale else {
            return Some(number.fitted(self.raw));
        };
        let within = Number::Real(number.real().clamp(one.min(other), one.max(other)));
        let (bits, fits) = within.mapped(value, raw).fitted(self.raw);
        // An end of the scale, as nearly as the type can say it, is within the scale.
        Some((bits, fits && within.fitted(self.shown).0 == shown))
    }
}

#[cfg(test)]
mod tests {
    use Elementary::*;

    use super::*;

    fn real(value: f32) -> u64 {
        value.to_bits().into()
    }

    #[test]
    fn inputs_follow_the_line_and_outputs_stop_at_its_ends() {
        let scale = Some(Scale { raw: [4000.0, 20_000.0], value: [-50.0, 150.0] });
        let own = Conversion { raw: Int, shown: Real, scale };
        assert_eq!(
            [4000, 12_000, 0xFFB0].map(|raw| own.input(raw)),
            [-50.0, 50.0, -101.0].map(|it| Some(real(it)))
        );
        let outputs = [50.0, 150.0, 151.0, -1e30].map(|value| own.output(real(value)).unwrap());
        assert_eq!(outputs, [(12_000, true), (20_000, true), (20_000, false), (4000, false)]);
        assert_eq!([f32::NAN, f32::INFINITY].map(|value| own.output(real(value))), [None; 2]);
    }

    #[test]
    fn without_a_scale_integers_are_exact_and_never_wrap() {
        let own = |raw, shown| Conversion { raw, shown, scale: None };
        assert_eq!(own(Ulint, Lword).input(u64::MAX - 1), Some(u64::MAX - 1));
        assert_eq!(own(Int, Dint).input(0xFFFE), Some(0xFFFF_FFFE));
        assert_eq!(own(Int, Uint).input(0xFFFE), None);
        assert_eq!(own(Word, Bool).input(0x100), Some(1));
        assert_eq!(own(Int, Dint).output(40_000), Some((32_767, false)));
        assert_eq!(own(Real, Real).input(real(f32::NAN)), None);
        assert_eq!(own(Lreal, Real).input(1e300f64.to_bits()), None);
    }
}
