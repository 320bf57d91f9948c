//! `tests/peers/forte_exchange.py --record` writes `forte_datagrams.tsv`.

use bumpless_model::Value;
use bumpless_model::value::store_text;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::comm::encoding::Encoding;
use crate::comm::layout::Layout;

const LEAP_DAY: i64 = 1_709_164_800_000_000_000;
const AFTER_NOON: i64 = 45_296_789_000_000;

fn scalar(elementary: Elementary, bits: i64) -> Value {
    Value::from_bits(elementary, bits as u64)
}

fn text(data_type: DataType, text: &str) -> Value {
    let mut value = Value::zero(data_type);
    assert!(store_text(&value.data_type, &mut value.bytes, text.chars()));
    value
}

fn array<const N: usize>(elements: [Value; N]) -> Value {
    let data_type = DataType::array(elements[0].data_type.clone(), 1, N as i64).unwrap();
    Value { data_type, bytes: elements.into_iter().flat_map(|own| own.bytes).collect() }
}

fn ints<const N: usize>(numbers: [i64; N]) -> Value {
    array(numbers.map(|number| scalar(Elementary::Int, number)))
}

fn sample() -> Value {
    let flag = scalar(Elementary::Bool, 1);
    let members = [flag, scalar(Elementary::Int, 5), text(DataType::STRING, "ab"), ints([1, 2])];
    let fields = members.iter().zip('a'..).map(|(own, name)| (name.into(), own.data_type.clone()));
    let mut value = Value::zero(DataType::structure("Sample".into(), 1, fields).unwrap());
    for (member, name) in members.iter().zip('a'..) {
        let (offset, _) = value.data_type.part(&name.to_string()).unwrap();
        value.bytes[offset..][..member.bytes.len()].copy_from_slice(&member.bytes);
    }
    value
}

/// The value that FORTE was given for a recording.
fn given(name: &str) -> Option<Value> {
    let bits = match name {
        "NONE" => return None,
        "STRING" => return Some(text(DataType::STRING, "Hi there")),
        "WSTRING" => return Some(text(DataType::WSTRING, "Füll €")),
        "BOOL[3]" => return Some(array([1, 0, 1].map(|bit| scalar(Elementary::Bool, bit)))),
        "INT[3]" => return Some(ints([1, -2, 3])),
        "TIME[2]" => {
            return Some(array([1, 2000].map(|ms| scalar(Elementary::Time, ms * 1_000_000))));
        }
        "STRING[2]" => return Some(array(["a", "bc"].map(|own| text(DataType::STRING, own)))),
        "INT[2][2]" => return Some(array([ints([1, 2]), ints([3, 4])])),
        "Sample" => return Some(sample()),
        "Sample[2]" => return Some(array([sample(), sample()])),
        "BOOL" => 1,
        "SINT" => -128,
        "INT" => -2,
        "DINT" => -123_456_789,
        "LINT" => -1_234_567_890_123_456_789,
        "USINT" => 255,
        "UINT" => 300,
        "UDINT" => 4_000_000_000,
        "ULINT" => 18_000_000_000_000_000_001_u64 as i64,
        "BYTE" => 0xA5,
        "WORD" => 0xABCD,
        "DWORD" => 0x89AB_CDEF,
        "LWORD" => 0x0123_4567_89AB_CDEF,
        "REAL" => 1.5_f32.to_bits().into(),
        "LREAL" => (-2.25e100_f64).to_bits() as i64,
        "TIME" => -1_500_000_000,
        "DATE" => LEAP_DAY,
        "TIME_OF_DAY" => AFTER_NOON,
        "DATE_AND_TIME" => LEAP_DAY + AFTER_NOON,
        _ => panic!("no value for {name}"),
    };
    Some(scalar(Elementary::from_name(name).unwrap(), bits))
}

fn layout(value: Option<&Value>) -> Layout {
    let mut layout = Layout::default();
    value.into_iter().for_each(|value| layout.push(0, value.as_ref()));
    layout
}

fn read_over(value: &mut Value, bytes: &[u8]) -> Result<bool, Unreadable> {
    let mut reader = Reader { rest: bytes, was_cut: false };
    reader.value(&value.data_type, &mut value.bytes).map(|()| reader.was_cut)
}

#[test]
fn fortes_bytes_are_read_and_written_alike() {
    let recordings = [include_str!("forte_datagrams.tsv"), include_str!("forte_aggregates.tsv")];
    let rows: Vec<_> = recordings.iter().flat_map(|file| file.lines().skip(1)).collect();
    assert_eq!(rows.len(), 29);
    for row in rows {
        let (name, hex) = (row.split_once('\t').unwrap().0, row.rsplit_once('\t').unwrap().1);
        let bytes: Vec<_> =
            hex.split(' ').map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect();
        let (layout, fbdk) = (layout(given(name).as_ref()), Encoding::Fbdk);
        let mut buffer = fbdk.buffer(&layout);
        assert_eq!(fbdk.encode(&layout, &layout.initial, &mut buffer), Some(&bytes[..]), "{name}");
        let mut image = vec![0; layout.size()];
        assert_eq!(fbdk.decode(&layout, &bytes, true, &mut image).unwrap().length, bytes.len());
        assert_eq!(image, layout.initial, "{name}");
        for length in 1..bytes.len() {
            let start = fbdk.decode(&layout, &bytes[..length], true, &mut image);
            assert_eq!(start, Err(Unreadable::Incomplete), "{name}");
        }
    }
}

#[test]
fn surplus_elements_are_dropped_and_missing_ones_kept() {
    let mut value = ints([8, 9]);
    read_over(&mut value, &[0x76, 0, 1, 0x43, 0, 1]).unwrap();
    assert_eq!(value, ints([1, 9]));
    read_over(&mut value, &[0x76, 0, 3, 0x43, 0, 2, 0, 3, 0, 4]).unwrap();
    assert_eq!(value, ints([2, 3]));
}

#[test]
fn a_long_string_is_cut_between_characters() {
    let smiley =
        [(false, &b"\x50\0\x05a\xF0\x9F\x98\x80"[..]), (true, b"\x55\0\x03\0a\xD8\x3D\xDE\0")];
    for (wide, bytes) in smiley {
        let data_type = DataType::String { wide, capacity: 2 };
        let mut value = text(data_type.clone(), "xy");
        assert_eq!(read_over(&mut value, bytes), Ok(true));
        assert_eq!(value, text(data_type, "a"));
    }
}

#[test]
fn values_that_the_type_cannot_hold_are_refused() {
    let ages = [0x4C, 0x7F, 0, 0, 0, 0, 0, 0, 0];
    assert_eq!(read_over(&mut scalar(Elementary::Time, 0), &ages), Err(Unreadable::Mismatch));
    let mode = bumpless_model::data_type::EnumType {
        name: "Mode".into(),
        enumerators: vec![("On".into(), 3)],
    };
    let mut value = Value::zero(DataType::Enum(mode.into()));
    assert_eq!(read_over(&mut value, &[0x44, 0, 0, 0, 3]), Ok(false));
    assert_eq!(read_over(&mut value, &[0x44, 0, 0, 0, 4]), Err(Unreadable::Mismatch));
}

#[test]
fn a_message_that_is_too_long_is_not_written() {
    let large = Value::zero(DataType::array(Elementary::Lreal.into(), 1, 9000).unwrap());
    let layout = layout(Some(&large));
    assert_eq!(
        Encoding::Fbdk.encode(&layout, &large.bytes, &mut Encoding::Fbdk.buffer(&layout)),
        None
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(61499),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_message_is_refused_or_gives_a_value_that_survives_a_round_trip(
        damage in prop::collection::vec((0..32usize, any::<u8>()), 1..3),
    ) {
        let mut value = array([sample(), sample()]);
        let (layout, fbdk) = (layout(Some(&value)), Encoding::Fbdk);
        let mut buffer = fbdk.buffer(&layout);
        let mut bytes = fbdk.encode(&layout, &value.bytes, &mut buffer).unwrap().to_vec();
        damage.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        if read_over(&mut value, &bytes).is_ok() {
            let mut again = Value::zero(value.data_type.clone());
            read_over(&mut again, fbdk.encode(&layout, &value.bytes, &mut buffer).unwrap()).unwrap();
            prop_assert_eq!(again, value);
        }
    }
}
