//! IEC 61131-3 values as OPC UA values.

use bumpless_model::{DataType, Elementary, ValueRef};
use opcua::types::{Array, DataTypeId, DateTime, Variant};

/// OPC UA counts time in steps of 100 ns from 1601.
const TICKS_TO_1970: i64 = 116_444_736_000_000_000;

/// What is left of a type under all its array dimensions, and their lengths.
pub fn shape(mut data_type: &DataType) -> (&DataType, Vec<u32>) {
    let mut dimensions = Vec::new();
    while let DataType::Array(array) = data_type {
        dimensions.push(array.length as u32);
        data_type = &array.element;
    }
    (data_type, dimensions)
}

/// The OPC UA type of a variable, or of its elements.
pub fn type_id(data_type: &DataType) -> DataTypeId {
    use Elementary::*;
    match shape(data_type).0 {
        DataType::Elementary(elementary) => match elementary {
            Bool => DataTypeId::Boolean,
            Sint => DataTypeId::SByte,
            Int => DataTypeId::Int16,
            Dint => DataTypeId::Int32,
            Lint => DataTypeId::Int64,
            Usint | Byte | Char => DataTypeId::Byte,
            Uint | Word | Wchar => DataTypeId::UInt16,
            Udint | Dword => DataTypeId::UInt32,
            Ulint | Lword => DataTypeId::UInt64,
            Real => DataTypeId::Float,
            Lreal => DataTypeId::Double,
            Time | Ltime | Tod | Ltod => DataTypeId::Duration,
            Date | Ldate | Dt | Ldt => DataTypeId::DateTime,
        },
        DataType::Enum(_) => DataTypeId::Int32,
        _ => DataTypeId::String,
    }
}

pub fn variant(value: ValueRef<'_>) -> Variant {
    let (data_type, dimensions) = shape(value.data_type);
    if dimensions.is_empty() {
        return scalar(value);
    }
    let size = data_type.size();
    let count = dimensions.iter().map(|&length| length as usize).product();
    let element =
        |index| scalar(ValueRef { data_type, bytes: &value.bytes[index * size..][..size] });
    let values: Vec<_> = (0..count).map(element).collect();
    let Some(value_type) = values.first().and_then(Variant::scalar_type_id) else {
        return Variant::Empty;
    };
    Array { value_type, values, dimensions: (dimensions.len() > 1).then_some(dimensions) }.into()
}

fn scalar(value: ValueRef<'_>) -> Variant {
    let bits = value.bits();
    match type_id(value.data_type) {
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
        DataTypeId::Double => f64::from_bits(bits).into(),
        DataTypeId::Duration => (bits as i64 as f64 / 1e6).into(),
        DataTypeId::DateTime => {
            DateTime::from(TICKS_TO_1970 + (bits as i64).div_euclid(100)).into()
        }
        _ if matches!(value.data_type, DataType::Struct(_)) => value.to_string().into(),
        _ => value.chars().collect::<String>().into(),
    }
}
