//! Between the bytes of a pin or a point and OPC UA values.
//!
//! A value is taken only if it is of the pin's kind and fits it whole. Nothing is cut or wrapped.

use bumpless_plugin::layer::Pin;
use opcua::types::{Array, DataTypeId, DateTime, StatusCode, Variant};

/// OPC UA counts time in steps of 100 ns from 1601.
const TICKS_TO_1970: i64 = 116_444_736_000_000_000;
const STRING_HEADER: usize = 2;
const DEFAULT_CAPACITY: usize = 254;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub data_type: DataTypeId,
    /// The bytes of one element, and how many there are. 1 is no array.
    size: usize,
    pub count: usize,
    /// Of a string: whether it is wide, and its capacity.
    text: (bool, usize),
}

fn whole(value: &Variant) -> Option<i128> {
    Some(match *value {
        Variant::SByte(own) => own.into(),
        Variant::Int16(own) => own.into(),
        Variant::Int32(own) => own.into(),
        Variant::Int64(own) => own.into(),
        Variant::Byte(own) => own.into(),
        Variant::UInt16(own) => own.into(),
        Variant::UInt32(own) => own.into(),
        Variant::UInt64(own) => own.into(),
        _ => return None,
    })
}

impl Shape {
    pub fn of(Pin { type_name, size, count }: &Pin) -> Result<Self, String> {
        use DataTypeId::*;
        let (name, capacity) = type_name.split_once('[').unwrap_or((type_name, ""));
        let data_type = match name {
            "BOOL" => Boolean,
            "SINT" => SByte,
            "INT" => Int16,
            "DINT" => Int32,
            "LINT" => Int64,
            "USINT" | "BYTE" | "CHAR" => Byte,
            "UINT" | "WORD" | "WCHAR" => UInt16,
            "UDINT" | "DWORD" => UInt32,
            "ULINT" | "LWORD" => UInt64,
            "REAL" => Float,
            "LREAL" => Double,
            "TIME" | "LTIME" | "TIME_OF_DAY" | "LTIME_OF_DAY" => Duration,
            "DATE" | "LDATE" | "DATE_AND_TIME" | "LDATE_AND_TIME" => DateTime,
            "STRING" | "WSTRING" => String,
            _ => {
                return Err(format!(
                    "OPC UA cannot carry a {type_name} here; give each member a pin"
                ));
            }
        };
        let capacity = capacity.trim_end_matches(']').parse().unwrap_or(DEFAULT_CAPACITY);
        Ok(Self { data_type, size: *size, count: *count, text: (name == "WSTRING", capacity) })
    }

    pub fn all(pins: &[Pin]) -> Result<Vec<Self>, String> {
        pins.iter().map(Self::of).collect()
    }

    /// One of each data type.
    pub fn scalars() -> impl Iterator<Item = Self> {
        let sizes = [
            ("BOOL SINT USINT", 1),
            ("INT UINT", 2),
            ("DINT UDINT REAL", 4),
            ("LINT ULINT LREAL TIME DATE", 8),
            ("STRING", STRING_HEADER + DEFAULT_CAPACITY),
        ];
        let named = sizes.into_iter().flat_map(|(names, size)| names.split(' ').zip([size; 5]));
        named.flat_map(|(name, size)| Self::of(&Pin { type_name: name.into(), size, count: 1 }))
    }

    pub fn dimensions(self) -> Vec<u32> {
        Vec::from_iter((self.count > 1).then_some(self.count as u32))
    }

    pub fn size(self) -> usize {
        self.size * self.count
    }

    /// The values of pins that lie back to back.
    pub fn variants(shapes: &[Self], mut message: &[u8]) -> Vec<Variant> {
        shapes.iter().map_while(|own| Some(own.variant(message.split_off(..own.size())?))).collect()
    }

    /// The inverse of [`Shape::variants`]. The error has the index of the value that does not fit.
    pub fn message<'a>(
        shapes: &[Self],
        values: impl IntoIterator<Item = &'a Variant>,
    ) -> Result<Vec<u8>, (usize, StatusCode)> {
        let mut message = Vec::new();
        for (index, (own, value)) in shapes.iter().zip(values).enumerate() {
            message.extend(own.bytes(value).map_err(|status| (index, status))?);
        }
        Ok(message)
    }

    pub fn variant(self, bytes: &[u8]) -> Variant {
        let mut values: Vec<_> = bytes.chunks(self.size).map(|own| self.scalar(own)).collect();
        match values.first().and_then(Variant::scalar_type_id) {
            Some(value_type) if self.count > 1 => {
                Array { value_type, values, dimensions: None }.into()
            }
            _ => values.pop().unwrap_or_default(),
        }
    }

    fn scalar(self, bytes: &[u8]) -> Variant {
        let bits = bytes.iter().take(8).rfold(0, |all, byte| all << 8 | u64::from(*byte));
        match self.data_type {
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
            _ => {
                let (units, length) =
                    (&bytes[STRING_HEADER..], self.text.1.min((bits as u16).into()));
                if !self.text.0 {
                    return String::from_utf8_lossy(&units[..length]).into_owned().into();
                }
                let wide =
                    units.as_chunks().0.iter().take(length).map(|pair| u16::from_le_bytes(*pair));
                String::from_utf16_lossy(&wide.collect::<Vec<_>>()).into()
            }
        }
    }

    pub fn bytes(self, value: &Variant) -> Result<Vec<u8>, StatusCode> {
        let values = match value {
            Variant::Array(array) => &array.values[..],
            // An array of bytes may come as one string of them (part 4, 5.11.4).
            Variant::ByteString(own)
                if self.data_type == DataTypeId::Byte && own.len() == self.count =>
            {
                return Ok(own.as_ref().to_vec());
            }
            _ => std::slice::from_ref(value),
        };
        if values.len() != self.count {
            return Err(StatusCode::BadTypeMismatch);
        }
        let mut bytes = vec![0; self.size()];
        values
            .iter()
            .zip(bytes.chunks_mut(self.size))
            .try_for_each(|(own, place)| self.store(own, place))?;
        Ok(bytes)
    }

    fn store(self, value: &Variant, place: &mut [u8]) -> Result<(), StatusCode> {
        use DataTypeId::{Boolean, Byte, DateTime, Double, Duration, Float, SByte, String};
        use DataTypeId::{Int16, Int32, Int64, UInt16, UInt32, UInt64};
        let real = value.as_f64().filter(|_| value.is_numeric());
        let (number, is_signed) = match (self.data_type, value, whole(value), real) {
            (Boolean, Variant::Boolean(own), ..) => ((*own).into(), false),
            (SByte | Int16 | Int32 | Int64, _, Some(own), _) => (own, true),
            (Byte | UInt16 | UInt32 | UInt64, _, Some(own), _) => (own, false),
            (Float, .., Some(own)) if own.is_finite() && !(own as f32).is_finite() => {
                return Err(StatusCode::BadOutOfRange);
            }
            (Float, .., Some(own)) => ((own as f32).to_bits().into(), false),
            (Double, .., Some(own)) => (own.to_bits().into(), false),
            (Duration, Variant::Double(own), ..) if own.is_finite() => {
                ((own * 1e6).round() as i128, true)
            }
            (DateTime, Variant::DateTime(own), ..) => {
                (i128::from(own.ticks() - TICKS_TO_1970) * 100, true)
            }
            (String, Variant::String(own), ..) => return self.store_text(own.as_ref(), place),
            (String, Variant::LocalizedText(own), ..) => {
                return self.store_text(own.text.as_ref(), place);
            }
            _ => return Err(StatusCode::BadTypeMismatch),
        };
        let end = 1i128 << (8 * self.size - usize::from(is_signed));
        if !(if is_signed { -end } else { 0 }..end).contains(&number) {
            return Err(StatusCode::BadOutOfRange);
        }
        place.copy_from_slice(&number.to_le_bytes()[..self.size]);
        Ok(())
    }

    fn store_text(self, text: &str, place: &mut [u8]) -> Result<(), StatusCode> {
        let (is_wide, capacity) = self.text;
        let units: Vec<_> = if is_wide {
            text.encode_utf16().flat_map(u16::to_le_bytes).collect()
        } else {
            text.into()
        };
        let length = units.len() >> u8::from(is_wide);
        if length > capacity {
            return Err(StatusCode::BadOutOfRange);
        }
        place[..STRING_HEADER].copy_from_slice(&(length as u16).to_le_bytes());
        place[STRING_HEADER..][..units.len()].copy_from_slice(&units);
        Ok(())
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?}", self.data_type)?;
        if self.count > 1 { write!(f, "[{}]", self.count) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shape(name: &str, size: usize, count: usize) -> Shape {
        Shape::of(&Pin { type_name: name.into(), size, count }).unwrap()
    }

    #[test]
    fn values_go_both_ways() {
        for (own, value, bytes) in [
            (shape("INT", 2, 1), Variant::Int16(-2), &[0xFE, 0xFF][..]),
            (shape("BOOL", 1, 2), vec![true, false].into(), &[1, 0]),
            (shape("TIME", 8, 1), Variant::Double(1.5), &1_500_000i64.to_le_bytes()),
            (shape("STRING[3]", 6, 1), "aä".into(), &[3, 0, b'a', 0xC3, 0xA4, 0]),
            (shape("WSTRING[2]", 6, 1), "€".into(), &[1, 0, 0xAC, 0x20, 0, 0]),
        ] {
            assert_eq!((own.bytes(&value).unwrap(), own.variant(bytes)), (bytes.to_vec(), value));
        }
    }

    #[test]
    fn nothing_is_cut_wrapped_or_guessed() {
        let (mismatch, range) = (StatusCode::BadTypeMismatch, StatusCode::BadOutOfRange);
        for (own, value, status) in [
            (shape("INT", 2, 1), Variant::Int32(32_768), range),
            (shape("UINT", 2, 1), Variant::Int16(-1), range),
            (shape("REAL", 4, 1), Variant::Double(1e300), range),
            (shape("STRING[3]", 6, 1), "abcd".into(), range),
            (shape("INT", 2, 1), Variant::Double(1.0), mismatch),
            (shape("INT", 2, 1), "1".into(), mismatch),
            (shape("INT", 2, 1), Variant::Empty, mismatch),
            (shape("INT", 2, 3), vec![1i16, 2].into(), mismatch),
        ] {
            assert_eq!(own.bytes(&value), Err(status), "{value:?}");
        }
        assert!(Shape::of(&Pin { type_name: "Axis".into(), size: 8, count: 1 }).is_err());
    }
}
