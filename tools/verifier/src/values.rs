//! Scalar values as whole numbers in their own order, so that all types share one kind of range.

use bumpless_compiler::ir::Scalar;
use bumpless_model::{DataType, Elementary, Generic};

/// `None` for strings, arrays and structs.
pub fn scalar_of(data_type: &DataType) -> Option<Scalar> {
    let elementary = match data_type {
        DataType::Enum(_) => return Some(Scalar::I32),
        own => own.elementary()?,
    };
    let signed = [Generic::Signed, Generic::Duration, Generic::Date];
    Some(match (elementary, signed.into_iter().any(|own| elementary.is(own)), elementary.size()) {
        (Elementary::Real, ..) => Scalar::F32,
        (Elementary::Lreal, ..) => Scalar::F64,
        (_, true, 1) => Scalar::I8,
        (_, true, 2) => Scalar::I16,
        (_, true, 4) => Scalar::I32,
        (_, true, _) => Scalar::I64,
        (_, false, 1) => Scalar::U8,
        (_, false, 2) => Scalar::U16,
        (_, false, 4) => Scalar::U32,
        (_, false, _) => Scalar::U64,
    })
}

fn sign_bit(scalar: Scalar) -> u64 {
    scalar.mask() ^ (scalar.mask() >> 1)
}

/// An integer's value, or a real's place among the reals. Neighbours differ by one.
pub fn rank(scalar: Scalar, bits: u64) -> i128 {
    let sign = sign_bit(scalar);
    match bits & sign != 0 {
        true if scalar.is_float() => -1 - i128::from(bits & !sign),
        true if scalar.is_signed() => i128::from(bits) - 2 * i128::from(sign),
        _ => bits.into(),
    }
}

pub fn bits_of(scalar: Scalar, rank: i128) -> u64 {
    match scalar.is_float() && rank < 0 {
        true => (-1 - rank) as u64 | sign_bit(scalar),
        false => rank as u64 & scalar.mask(),
    }
}

/// The ranks of a type's least and greatest value. Those of a real are NaNs.
pub fn extremes(scalar: Scalar) -> (i128, i128) {
    let sign = i128::from(sign_bit(scalar));
    if scalar.is_signed() || scalar.is_float() { (-sign, sign - 1) } else { (0, 2 * sign - 1) }
}

/// The rank in `to` of the value nearest to one of another scalar.
pub fn nearest_rank(from: Scalar, bits: u64, to: Scalar) -> i128 {
    let real = match from {
        Scalar::F32 => f32::from_bits(bits as u32).into(),
        Scalar::F64 => f64::from_bits(bits),
        _ if !to.is_float() => return rank(from, bits),
        _ => rank(from, bits) as f64,
    };
    match to {
        Scalar::F32 => rank(to, (real as f32).to_bits().into()),
        Scalar::F64 => rank(to, real.to_bits()),
        _ => real as i64 as i128,
    }
}

pub fn to_hex(bytes: &[u8]) -> String {
    let used = bytes.iter().rposition(|own| *own != 0).map_or(0, |last| last + 1);
    hex::encode(&bytes[..used])
}

/// Filled up with zeros. `None` if it is no hex, or too long.
pub fn from_hex(text: &str, size: usize) -> Option<Vec<u8>> {
    let mut bytes = hex::decode(text).ok()?;
    (bytes.len() <= size).then(|| {
        bytes.resize(size, 0);
        bytes
    })
}

/// Whether these bytes are a value of the type, as native code expects.
pub fn is_valid(data_type: &DataType, bytes: &[u8]) -> bool {
    let value = bumpless_model::ValueRef { data_type, bytes };
    match data_type {
        &DataType::BOOL => bytes[0] <= 1,
        DataType::String { capacity, .. } => value.bits() as u16 <= *capacity,
        _ => value.parts().all(|(_, part)| is_valid(part.data_type, part.bytes)),
    }
}

pub fn gcd(one: i64, other: i64) -> i64 {
    if other == 0 { one } else { gcd(other, one % other) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_keep_the_order_of_reals_and_lead_back_to_their_bits() {
        let reals = [f32::NEG_INFINITY, -2.5, -0.0, 0.0, f32::MIN_POSITIVE, 7.0, f32::INFINITY];
        let ranks = reals.map(|own| rank(Scalar::F32, own.to_bits().into()));
        assert!(ranks.is_sorted_by(|one, next| one < next));
        assert_eq!(ranks.map(|own| bits_of(Scalar::F32, own) as u32), reals.map(f32::to_bits));
        assert_eq!((rank(Scalar::I8, 0x80), bits_of(Scalar::I16, -2)), (-128, 0xFFFE));
        assert_eq!(extremes(Scalar::U64), (0, u64::MAX.into()));
    }
}
