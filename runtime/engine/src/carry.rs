//! Moving a value to a variable of another type.

use bumpless_model::data_type::STRING_HEADER;
use bumpless_model::value::store_text;
use bumpless_model::{DataType, Elementary, Generic, ValueRef, View};

/// Whether every value of `from` has an equal in `to`. Enumerators and members go by name, and
/// array elements by index.
pub fn is_lossless(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        (DataType::Elementary(from), DataType::Elementary(to)) => widens(*from, *to),
        (
            DataType::String { wide, capacity },
            DataType::String { wide: to_wide, capacity: room },
        ) => wide == to_wide && capacity <= room,
        (DataType::Enum(from), DataType::Enum(to)) => {
            let is_known =
                |name: &str| to.enumerators.iter().any(|(own, _)| own.eq_ignore_ascii_case(name));
            from.enumerators.iter().all(|(name, _)| is_known(name))
        }
        (DataType::Array(from), DataType::Array(to)) => {
            let end = |lower: i64, length: usize| i128::from(lower) + length as i128;
            to.lower <= from.lower
                && end(from.lower, from.length) <= end(to.lower, to.length)
                && is_lossless(&from.element, &to.element)
        }
        (DataType::Struct(from), DataType::Struct(_)) => from.members.iter().all(|member| {
            to.part(&member.name).is_some_and(|(_, own)| is_lossless(&member.data_type, own))
        }),
        _ => false,
    }
}

fn widens(from: Elementary, to: Elementary) -> bool {
    use Elementary::*;
    let both = |class| from.is(class) && to.is(class);
    let is_wider = from.size() < to.size();
    from == to
        || [Generic::Signed, Generic::Unsigned, Generic::Bit, Generic::Real].into_iter().any(both)
            && is_wider
        || from.is(Generic::Unsigned) && to.is(Generic::Signed) && is_wider
        || from.is(Generic::Int) && to.is(Generic::Real) && is_wider
        || both(Generic::Duration)
        || matches!((from, to), (Bool, Byte) | (Date, Ldate) | (Tod, Ltod) | (Dt, Ldt))
}

fn is_number(elementary: Elementary) -> bool {
    elementary.is(Generic::Num) || elementary.is(Generic::Bit)
}

/// Whether [`carry`] gives a value any meaning in the other type, at a loss if need be.
pub fn is_convertible(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        (DataType::Elementary(from), DataType::Elementary(to)) => {
            widens(*from, *to) || widens(*to, *from) || is_number(*from) && is_number(*to)
        }
        (DataType::Array(from), DataType::Array(to)) => is_convertible(&from.element, &to.element),
        (DataType::String { .. }, DataType::String { .. })
        | (DataType::Enum(_), DataType::Enum(_))
        | (DataType::Struct(_), DataType::Struct(_)) => true,
        _ => false,
    }
}

/// The bits of the value of `to` that is nearest to a number.
fn nearest(whole: i128, real: f64, to: Elementary) -> u64 {
    let unused = 128 - 8 * to.size() as u32;
    match to {
        Elementary::Bool => (real != 0.0).into(),
        Elementary::Real => {
            (if real.is_finite() { real.clamp(f32::MIN.into(), f32::MAX.into()) } else { real }
                as f32)
                .to_bits()
                .into()
        }
        Elementary::Lreal => real.to_bits(),
        _ if to.is(Generic::Unsigned) || to.is(Generic::Bit) || to.is(Generic::Char) => {
            whole.clamp(0, (u128::MAX >> unused) as i128) as u64
        }
        _ => whole.clamp(i128::MIN >> unused, i128::MAX >> unused) as u64,
    }
}

/// Numbers are rounded and limited to the new range, and strings cut. Enumerators, members and
/// elements without a counterpart leave `bytes` as they are. Does not allocate.
pub fn carry(from: ValueRef<'_>, to: &DataType, bytes: &mut [u8]) {
    if from.data_type == to {
        return bytes.copy_from_slice(from.bytes);
    } else if !is_convertible(from.data_type, to) {
        return;
    }
    let mut store =
        |bits: u64| bytes.iter_mut().zip(bits.to_le_bytes()).for_each(|(byte, new)| *byte = new);
    let of_real = |real: f64| (real.round_ties_even() as i128, real);
    match (from.view(), to) {
        (view, DataType::Elementary(to)) => {
            let (whole, real) = match view {
                View::Signed(number) => (number.into(), number as f64),
                View::Real(number) => of_real(number.into()),
                View::Lreal(number) => of_real(number),
                _ => (from.bits().into(), from.bits() as f64),
            };
            store(nearest(whole, real, *to));
        }
        (View::Enum(_, Some(name)), DataType::Enum(to)) => {
            let own = to.enumerators.iter().find(|(own, _)| own.eq_ignore_ascii_case(name));
            own.into_iter().for_each(|(_, number)| store(*number as u64));
        }
        // Not as characters, since a STRING may hold any bytes.
        (View::Text { units, .. }, _) if is_lossless(from.data_type, to) => {
            let used = STRING_HEADER + units.len();
            bytes[..used].copy_from_slice(&from.bytes[..used]);
            bytes[used..].fill(0);
        }
        (View::Text { .. }, _) => _ = store_text(to, bytes, from.chars()),
        (View::Aggregate, _) => {
            for (index, (name, part)) in from.parts().enumerate() {
                let place = match (from.data_type, to) {
                    (DataType::Array(from), DataType::Array(to)) => {
                        let index = usize::try_from(
                            i128::from(from.lower) - i128::from(to.lower) + index as i128,
                        )
                        .ok();
                        index
                            .filter(|own| *own < to.length)
                            .map(|own| (own * to.element.size(), &to.element))
                    }
                    _ => name.and_then(|name| to.part(name)),
                };
                if let Some((offset, own)) = place {
                    carry(part, own, &mut bytes[offset..][..own.size()]);
                }
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use bumpless_model::Value;

    use super::*;

    fn carried(from: &Value, to: DataType) -> Option<String> {
        is_lossless(&from.data_type, &to).then(|| {
            let mut value = Value::zero(to);
            carry(from.as_ref(), &value.data_type, &mut value.bytes);
            value.to_string()
        })
    }

    #[test]
    fn numbers_move_only_to_types_that_hold_them_all() {
        use Elementary::*;
        let minus_two = Value::from_bits(Int, 0xFFFE);
        assert_eq!(carried(&minus_two, Lint.into()).as_deref(), Some("-2"));
        assert_eq!(carried(&minus_two, Real.into()).as_deref(), Some("-2.0"));
        assert_eq!(carried(&Value::from_bits(Uint, 0xFFFE), Dint.into()).as_deref(), Some("65534"));
        for (from, to) in [(Int, Udint), (Uint, Int), (Dint, Real), (Lreal, Real), (Word, Udint)] {
            assert!(!is_lossless(&from.into(), &to.into()), "{from} to {to}");
        }
    }

    #[test]
    fn a_lossy_conversion_rounds_and_stays_in_range() {
        use Elementary::*;
        let real = |number: f64| Value::from_bits(Lreal, number.to_bits());
        let cases = [
            (real(2.5), Int, "2"),
            (real(-1e30), Sint, "-128"),
            (real(f64::NAN), Uint, "0"),
            (Value::from_bits(Dint, 70_000), Uint, "65535"),
            (Value::from_bits(Sint, 0xFF), Ulint, "0"),
            (real(0.2), Bool, "TRUE"),
        ];
        for (from, to, expected) in cases {
            let mut value = Value::zero(to.into());
            carry(from.as_ref(), &value.data_type, &mut value.bytes);
            assert_eq!(value.to_string(), expected);
        }
    }

    #[test]
    fn elements_keep_their_index_and_members_their_name() {
        let record = |lower, element: Elementary, extra: bool| {
            let array = ("a".to_owned(), DataType::array(element.into(), lower, 2).unwrap());
            let fields =
                extra.then(|| ("new".to_owned(), DataType::BOOL)).into_iter().chain([array]);
            DataType::structure("R".into(), 1, fields).unwrap()
        };
        let old = Value { data_type: record(1, Elementary::Sint, false), bytes: vec![5, 0xFF] };
        let moved = carried(&old, record(0, Elementary::Int, true)).unwrap();
        assert_eq!(moved.replace(' ', ""), "(new:=FALSE,a:=[0,5,-1])");
        assert_eq!(carried(&old, record(2, Elementary::Int, true)), None);
    }
}
