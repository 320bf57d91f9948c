//! What arrives over the network, and what is read back from the disk.

use std::sync::{Arc, LazyLock};

use bumpless_field::fbdk::{Reader, Writer, longest};
use bumpless_formats::Bundle;
use bumpless_formats::management::parse_request;
use bumpless_model::report::Management;
use bumpless_model::{DataType, Value};
use bumpless_store::Store;
use tempfile::TempDir;

use crate::rig;

const SCALARS: &str = "BOOL SINT INT DINT LINT USINT UINT UDINT ULINT BYTE WORD DWORD LWORD REAL \
                       LREAL TIME LTIME DATE TIME_OF_DAY DATE_AND_TIME CHAR WCHAR STRING WSTRING";

static WIRE_TYPES: LazyLock<Vec<DataType>> = LazyLock::new(|| {
    let mut types: Vec<_> = SCALARS.split_whitespace().filter_map(DataType::from_name).collect();
    types.extend([false, true].map(|wide| DataType::String { wide, capacity: 2 }));
    for round in 0..2 {
        let members = types.iter().rev().step_by(5 + round).take(4).cloned();
        let record =
            DataType::structure("Record".into(), 1, ('a'..).map(String::from).zip(members));
        let arrays = types.iter().filter_map(|own| DataType::array(own.clone(), 1, 2));
        types.extend(arrays.chain(record).collect::<Vec<_>>());
    }
    types
});

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().expect("a folder"));

/// Each line is a destination, a semicolon and a request, for one device.
pub fn management(input: &[u8]) {
    let device = rig::device(Arc::default());
    for line in String::from_utf8_lossy(input).lines() {
        let (resource, request) = line.split_once(';').unwrap_or(("", line));
        if let Ok(command) = parse_request(resource, request).command {
            _ = device.execute(&command);
            device.step();
        }
    }
    device.shut_down();
}

fn decode(data_type: &DataType, bytes: &[u8]) -> Option<Value> {
    let mut value = Value::zero(data_type.clone());
    Reader { rest: bytes, was_cut: false }.value(data_type, &mut value.bytes).ok()?;
    Some(value)
}

pub fn encode(value: &Value) -> Vec<u8> {
    let mut bytes = vec![0; longest(&value.data_type)];
    let mut writer = Writer(&mut bytes);
    writer.value(value.as_ref()).expect("room for the longest");
    let left = writer.0.len();
    bytes.truncate(bytes.len() - left);
    bytes
}

pub fn wire_seeds() -> Vec<Vec<u8>> {
    let seed =
        |(kind, own): (u8, &DataType)| [vec![kind], encode(&Value::zero(own.clone()))].concat();
    (0..).zip(&*WIRE_TYPES).map(seed).collect()
}

/// The first byte chooses the type. What can be read must survive being sent on.
pub fn wire(input: &[u8]) {
    let Some((kind, bytes)) = input.split_first() else { return };
    let data_type = &WIRE_TYPES[usize::from(*kind) % WIRE_TYPES.len()];
    if let Some(value) = decode(data_type, bytes) {
        let again = decode(data_type, &encode(&value));
        assert_eq!(again.map(|own| own.to_string()), Some(value.to_string()));
    }
}

/// As each kind of file, with a sound first line and without.
pub fn store(input: &[u8]) {
    let (folder, sum) = (FOLDER.path(), bumpless_store::hash(input));
    let write = |name: &str, bytes: &[u8]| std::fs::write(folder.join(name), bytes).expect("room");
    for name in ["head", "version-1", "retained-1"] {
        let kind = name.trim_end_matches("-1");
        write(name, &[format!("bumpless {kind} 1 {sum}\n").as_bytes(), input].concat());
    }
    ["version-2", "audit.jsonl"].into_iter().for_each(|name| write(name, input));
    let store = Store::open(folder).expect("a store");
    _ = (store.head(), store.version(1), store.version(2), store.audit(10), Bundle::decode(input));
    store.retained(1).unwrap_or_default().values().for_each(|own| _ = own.to_string());
}
