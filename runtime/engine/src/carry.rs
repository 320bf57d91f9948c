//! Moving a value to a variable of another type, where nothing is lost.

use bumpless_model::data_type::STRING_HEADER;
use bumpless_model::{DataType, Elementary, Generic, ValueRef, View};

/// Whether every value of `from` has an equal in `to`. Enumerators and members go by name, and
/// array elements by index.
pub(crate) fn is_lossless(from: &DataType, to: &DataType) -> bool {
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

/// For types that [`is_lossless`] accepts. Parts of `bytes` that `from` lacks stay as they are.
/// Does not allocate.
pub(crate) fn carry(from: ValueRef<'_>, to: &DataType, bytes: &mut [u8]) {
    let mut store =
        |bits: u64| bytes.iter_mut().zip(bits.to_le_bytes()).for_each(|(byte, new)| *byte = new);
    match (from.view(), to) {
        (View::Signed(n), DataType::Elementary(Elementary::Real)) => {
            store((n as f32).to_bits().into())
        }
        (View::Unsigned(n), DataType::Elementary(Elementary::Real)) => {
            store((n as f32).to_bits().into())
        }
        (View::Signed(n), DataType::Elementary(Elementary::Lreal)) => store((n as f64).to_bits()),
        (View::Unsigned(n), DataType::Elementary(Elementary::Lreal)) => store((n as f64).to_bits()),
        (View::Real(x), DataType::Elementary(Elementary::Lreal)) => store(f64::from(x).to_bits()),
        (View::Signed(n), _) => store(n as u64),
        (View::Enum(_, Some(name)), DataType::Enum(to)) => {
            let own = to.enumerators.iter().find(|(own, _)| own.eq_ignore_ascii_case(name));
            own.into_iter().for_each(|(_, number)| store(*number as u64));
        }
        (View::Enum(_, None), _) => {}
        (View::Text { units, .. }, _) => {
            let used = STRING_HEADER + units.len();
            bytes[..used].copy_from_slice(&from.bytes[..used]);
            bytes[used..].fill(0);
        }
        (View::Aggregate, _) => {
            let skipped = match (from.data_type, to) {
                (DataType::Array(from), DataType::Array(to)) => (from.lower - to.lower) as usize,
                _ => 0,
            };
            for (index, (name, part)) in from.parts().enumerate() {
                let place = match to {
                    DataType::Array(to) => {
                        Some(((skipped + index) * to.element.size(), &to.element))
                    }
                    _ => name.and_then(|name| to.part(name)),
                };
                if let Some((offset, own)) = place {
                    carry(part, own, &mut bytes[offset..][..own.size()]);
                }
            }
        }
        _ => store(from.bits()),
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
