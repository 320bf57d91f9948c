//! Snapshots of RETAIN variables: a line of JSON that names and describes them, then their bytes.

use std::collections::BTreeMap;
use std::sync::Arc;

use bumpless_model::data_type::EnumType;
use bumpless_model::{DataType, Elementary, Value};
use serde::{Deserialize, Serialize};

use crate::sealed::Kind;
use crate::{Error, Store};

/// By `Resource.Block.VARIABLE`.
pub type Retained = BTreeMap<String, Value>;

/// A data type without its layout, which is worked out again and so cannot be wrong.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Shape {
    Elementary(String),
    String { wide: bool, capacity: u16 },
    Enum { name: String, enumerators: Vec<(String, i32)> },
    Array { lower: i64, upper: i64, element: Box<Shape> },
    Struct { name: String, asn1_number: u8, members: Vec<(String, Shape)> },
}

impl Shape {
    fn of(data_type: &DataType) -> Self {
        match data_type {
            DataType::Elementary(own) => Self::Elementary(own.name().to_owned()),
            &DataType::String { wide, capacity } => Self::String { wide, capacity },
            DataType::Enum(own) => {
                Self::Enum { name: own.name.clone(), enumerators: own.enumerators.clone() }
            }
            DataType::Array(own) => Self::Array {
                lower: own.lower,
                upper: own.lower + (own.length as i64 - 1),
                element: Box::new(Self::of(&own.element)),
            },
            DataType::Struct(own) => {
                let members = own
                    .members
                    .iter()
                    .map(|member| (member.name.clone(), Self::of(&member.data_type)))
                    .collect();
                Self::Struct { name: own.name.clone(), asn1_number: own.asn1_number, members }
            }
        }
    }

    fn data_type(self) -> Option<DataType> {
        match self {
            Self::Elementary(name) => Elementary::from_name(&name).map(DataType::from),
            Self::String { wide, capacity } => Some(DataType::String { wide, capacity }),
            Self::Enum { name, enumerators } => {
                Some(DataType::Enum(Arc::new(EnumType { name, enumerators })))
            }
            Self::Array { lower, upper, element } => {
                DataType::array(element.data_type()?, lower, upper)
            }
            Self::Struct { name, asn1_number, members } => {
                let members =
                    members.into_iter().map(|(name, shape)| Some((name, shape.data_type()?)));
                DataType::structure(name, asn1_number, members.collect::<Option<Vec<_>>>()?)
            }
        }
    }
}

fn decode(body: &[u8]) -> Result<Retained, String> {
    let end = body.iter().position(|byte| *byte == b'\n').ok_or("it has no list of variables")?;
    let listed: Vec<(String, Shape)> =
        serde_json::from_slice(&body[..end]).map_err(|why| why.to_string())?;
    let (mut retained, mut rest) = (Retained::new(), &body[end + 1..]);
    for (path, shape) in listed {
        let data_type =
            shape.data_type().ok_or_else(|| format!("{path} has an impossible type"))?;
        let bytes =
            rest.split_off(..data_type.size()).ok_or_else(|| format!("it ends within {path}"))?;
        retained.insert(path, Value { data_type, bytes: bytes.to_vec() });
    }
    if rest.is_empty() { Ok(retained) } else { Err("it is longer than its variables".into()) }
}

impl Store {
    pub fn save_retained(&self, version: u64, retained: &Retained) -> Result<(), Error> {
        let key = version.to_string();
        let listed: Vec<_> =
            retained.iter().map(|(path, value)| (path, Shape::of(&value.data_type))).collect();
        let mut body =
            serde_json::to_vec(&listed).map_err(|why| self.damaged(Kind::Retained, &key, why))?;
        body.push(b'\n');
        retained.values().for_each(|value| body.extend_from_slice(&value.bytes));
        self.write(Kind::Retained, &key, &body)
    }

    /// The whole snapshot, or an error. It is empty if there is none.
    pub fn retained(&self, version: u64) -> Result<Retained, Error> {
        let key = version.to_string();
        let Some(body) = self.read(Kind::Retained, &key)? else { return Ok(Retained::new()) };
        decode(&body).map_err(|why| self.damaged(Kind::Retained, &key, why))
    }

    /// A version without retained values must not find those of an earlier attempt at its number.
    pub fn forget_retained(&self, version: u64) -> Result<(), Error> {
        let path = self.path(Kind::Retained, &version.to_string());
        if path.exists() {
            std::fs::remove_file(&path).map_err(crate::failed(&path))
        } else {
            Ok(())
        }
    }

    /// Keeps a snapshot that will not be used from being overwritten or pruned.
    pub fn set_retained_aside(&self, version: u64) {
        let path = self.path(Kind::Retained, &version.to_string());
        _ = std::fs::rename(&path, path.with_extension("unused"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_snapshot_with_a_sound_checksum_is_still_held_to_its_own_description() {
        let array = |upper: u64| {
            format!(
                r#"[["R.A.X",{{"array":{{"lower":1,"upper":{upper},"element":{{"elementary":"INT"}}}}}}]]"#
            )
        };
        assert_eq!(
            decode(format!("{}\nabcd", array(2)).as_bytes()).unwrap()["R.A.X"].to_string(),
            "[25185,25699]"
        );
        for (upper, why) in
            [(1, "longer than"), (3, "ends within R.A.X"), (1 << 60, "impossible type")]
        {
            assert!(
                decode(format!("{}\nabcd", array(upper)).as_bytes()).unwrap_err().contains(why)
            );
        }
    }
}
