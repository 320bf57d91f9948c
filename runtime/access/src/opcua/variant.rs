//! IEC 61131-3 values as OPC UA values, and back.

use std::io::Read;
use std::sync::LazyLock;

use bumpless_model::value::store_text;
use bumpless_model::{DataType, Elementary, Value, ValueRef};
use opcua::types::type_loader::ByteStringBody;
use opcua::types::{
    Array, BinaryDecodable, ContextOwned, DataTypeId, DateTime, DecodingOptions, ExtensionObject,
    NamespaceMap, StatusCode, Variant,
};

use super::MAX_ARRAY;
use super::types::{built_in, encoding_id, is_duration, shape};

/// OPC UA counts time in steps of 100 ns from 1601.
pub const TICKS_TO_1970: i64 = 116_444_736_000_000_000;
const DAY: i64 = 86_400_000_000_000;
const MISMATCH: StatusCode = StatusCode::BadTypeMismatch;
const OUT_OF_RANGE: StatusCode = StatusCode::BadOutOfRange;

/// For the members of structs.
static CONTEXT: LazyLock<ContextOwned> = LazyLock::new(|| {
    let options = DecodingOptions { max_string_length: MAX_ARRAY, ..DecodingOptions::default() };
    ContextOwned::new_default(NamespaceMap::new(), options)
});

/// Those of an array of any rank, in the order of its memory; or the value itself.
fn elements(value: ValueRef<'_>) -> impl Iterator<Item = ValueRef<'_>> {
    let (data_type, dimensions) = shape(value.data_type);
    let (size, count) = (data_type.size(), dimensions.iter().product::<u32>() as usize);
    (0..count).map(move |index| ValueRef { data_type, bytes: &value.bytes[index * size..][..size] })
}

pub fn variant(value: ValueRef<'_>) -> Variant {
    let (element, dimensions) = shape(value.data_type);
    let encoding = matches!(element, DataType::Struct(_)).then(|| encoding_id(element));
    let convert = |value| match &encoding {
        Some(encoding) => {
            let mut body = Vec::new();
            encode_members(value, &mut body);
            ExtensionObject::new(ByteStringBody::new(body.into(), encoding.clone())).into()
        }
        None => scalar(value),
    };
    if dimensions.is_empty() {
        return convert(value);
    }
    let values: Vec<_> = elements(value).map(convert).collect();
    let Some(value_type) = values.first().and_then(Variant::scalar_type_id) else {
        return Variant::Empty;
    };
    Array { value_type, values, dimensions: (dimensions.len() > 1).then_some(dimensions) }.into()
}

fn scalar(value: ValueRef<'_>) -> Variant {
    let bits = value.bits();
    match built_in(value.data_type) {
        DataTypeId::Boolean => (bits != 0).into(),
        DataTypeId::SByte => (bits as i8).into(),
        DataTypeId::Int16 => (bits as i16).into(),
        DataTypeId::Int32 => (bits as i32).into(),
        DataTypeId::Int64 => (bits as i64).into(),
        DataTypeId::Byte => (bits as u8).into(),
        DataTypeId::UInt16 => (bits as u16).into(),
        DataTypeId::UInt32 => (bits as u32).into(),
        DataTypeId::UInt64 => bits.into(),
        DataTypeId::Float => f32::from_bits(bits as u32).into(),
        DataTypeId::Double if is_duration(value.data_type) => (bits as i64 as f64 / 1e6).into(),
        DataTypeId::Double => f64::from_bits(bits).into(),
        DataTypeId::DateTime => {
            DateTime::from(TICKS_TO_1970 + (bits as i64).div_euclid(100)).into()
        }
        _ => value.chars().collect::<String>().into(),
    }
}

/// What comes before the elements of a member (OPC 10000-6, 5.2.5): nothing, the length, or the
/// array of the dimensions.
fn prefix(data_type: &DataType) -> Vec<u8> {
    let dimensions = shape(data_type).1;
    let rank = (dimensions.len() > 1).then_some(dimensions.len() as u32);
    rank.into_iter().chain(dimensions).flat_map(u32::to_le_bytes).collect()
}

fn encode_members(structure: ValueRef<'_>, body: &mut Vec<u8>) {
    for (_, member) in structure.parts() {
        body.extend(prefix(member.data_type));
        for element in elements(member) {
            match element.data_type {
                DataType::Struct(_) => encode_members(element, body),
                // It cannot fail: no string of ours is too long, and a vector takes all.
                _ => _ = scalar(element).encode_value(body, &CONTEXT.context()),
            }
        }
    }
}

/// The variant must have exactly the type that a read gives. Nothing is converted or cut.
pub fn value(given: &Variant, data_type: &DataType) -> Result<Value, StatusCode> {
    let (element, dimensions) = shape(data_type);
    let count = dimensions.iter().product::<u32>() as usize;
    let bytes;
    let values = match given {
        _ if dimensions.is_empty() => std::slice::from_ref(given),
        Variant::Array(array) => {
            let found = array.dimensions.clone().filter(|own| !own.is_empty());
            if found.unwrap_or_else(|| vec![array.values.len() as u32]) != dimensions {
                return Err(MISMATCH);
            }
            &array.values[..]
        }
        // The standard has a server take this for an array of bytes.
        Variant::ByteString(own) if dimensions.len() == 1 && own.len() == count => {
            bytes = own.as_ref().iter().map(|byte| Variant::Byte(*byte)).collect::<Vec<_>>();
            &bytes[..]
        }
        _ => return Err(MISMATCH),
    };
    if values.len() != count {
        return Err(MISMATCH);
    }
    let mut value = Value::zero(data_type.clone());
    let encoding = matches!(element, DataType::Struct(_)).then(|| encoding_id(element));
    for (given, place) in values.iter().zip(value.bytes.chunks_mut(element.size().max(1))) {
        match given {
            Variant::ExtensionObject(object) => {
                let body = object.inner_as::<ByteStringBody>();
                let body = body.filter(|own| Some(own.encoding_id()) == encoding.as_ref());
                let mut rest = body.ok_or(MISMATCH)?.raw_body().as_ref();
                decode(&mut rest, element, place)?;
                rest.is_empty().then_some(()).ok_or(MISMATCH)?;
            }
            _ => store(given, element, place)?,
        }
    }
    Ok(value)
}

fn decode(rest: &mut &[u8], data_type: &DataType, place: &mut [u8]) -> Result<(), StatusCode> {
    match data_type {
        DataType::Struct(structure) => structure.members.iter().try_for_each(|member| {
            decode(rest, &member.data_type, &mut place[member.offset..][..member.data_type.size()])
        }),
        DataType::Array(_) => {
            *rest = rest.strip_prefix(&prefix(data_type)[..]).ok_or(MISMATCH)?;
            let element = shape(data_type).0;
            place.chunks_mut(element.size().max(1)).try_for_each(|own| decode(rest, element, own))
        }
        _ => {
            // A variant is the number of its built-in type, and then the bare value.
            let number = [built_in(data_type) as u8];
            let given = Variant::decode(&mut (&number[..]).chain(rest), &CONTEXT.context());
            store(&given.map_err(|_| MISMATCH)?, data_type, place)
        }
    }
}

fn store(given: &Variant, data_type: &DataType, place: &mut [u8]) -> Result<(), StatusCode> {
    let in_range = |is_in_range: bool| is_in_range.then_some(()).ok_or(OUT_OF_RANGE);
    let bits = match (built_in(data_type), given) {
        (DataTypeId::Boolean, Variant::Boolean(own)) => u64::from(*own),
        (DataTypeId::SByte, Variant::SByte(own)) => *own as u64,
        (DataTypeId::Int16, Variant::Int16(own)) => *own as u64,
        (DataTypeId::Int32, Variant::Int32(own)) => *own as u64,
        (DataTypeId::Int64, Variant::Int64(own)) => *own as u64,
        (DataTypeId::Byte, Variant::Byte(own)) => u64::from(*own),
        (DataTypeId::UInt16, Variant::UInt16(own)) => u64::from(*own),
        (DataTypeId::UInt32, Variant::UInt32(own)) => u64::from(*own),
        (DataTypeId::UInt64, Variant::UInt64(own)) => *own,
        (DataTypeId::Float, Variant::Float(own)) => {
            in_range(own.is_finite()).map(|()| own.to_bits().into())?
        }
        (DataTypeId::Double, Variant::Double(millis)) if is_duration(data_type) => {
            let nanos = (millis * 1e6).round();
            in_range(nanos.abs() < i64::MAX as f64).map(|()| nanos as i64 as u64)?
        }
        (DataTypeId::Double, Variant::Double(own)) => {
            in_range(own.is_finite()).map(|()| own.to_bits())?
        }
        (DataTypeId::DateTime, Variant::DateTime(own)) => {
            (own.checked_ticks() - TICKS_TO_1970).checked_mul(100).ok_or(OUT_OF_RANGE)? as u64
        }
        (DataTypeId::String, Variant::String(text)) => {
            return in_range(store_text(data_type, place, text.as_ref().chars()));
        }
        _ => return Err(MISMATCH),
    };
    in_range(match data_type {
        DataType::Enum(own) => own.enumerators.iter().any(|(_, value)| *value == bits as i32),
        DataType::Elementary(Elementary::Tod | Elementary::Ltod) => {
            (0..DAY).contains(&(bits as i64))
        }
        DataType::Elementary(Elementary::Date | Elementary::Ldate) => bits as i64 % DAY == 0,
        _ => true,
    })?;
    place.copy_from_slice(&bits.to_le_bytes()[..place.len()]);
    Ok(())
}
