//! IEC 61131-3 types as OPC UA data types.

use std::collections::HashMap;
use std::sync::Arc;

use bumpless_model::data_type::StructType;
use bumpless_model::{DataType, Elementary};
use opcua::types::{
    DataTypeId, EnumDefinition, EnumField, ExtensionObject, NodeId, StructureDefinition,
    StructureField, StructureType, Variant,
};
use sha2::{Digest, Sha256};

use super::own;

/// What is left of a type under all its array dimensions, and their lengths.
pub fn shape(mut data_type: &DataType) -> (&DataType, Vec<u32>) {
    let mut dimensions = Vec::new();
    while let DataType::Array(array) = data_type {
        dimensions.push(array.length as u32);
        data_type = &array.element;
    }
    (data_type, dimensions)
}

pub fn rank(dimensions: &[u32]) -> i32 {
    if dimensions.is_empty() { -1 } else { dimensions.len() as i32 }
}

/// The built-in type in which a value, or each of its elements, travels.
pub fn built_in(data_type: &DataType) -> DataTypeId {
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
            Lreal | Time | Ltime | Tod | Ltod => DataTypeId::Double,
            Date | Ldate | Dt | Ldt => DataTypeId::DateTime,
        },
        DataType::Enum(_) => DataTypeId::Int32,
        DataType::Struct(_) => DataTypeId::Structure,
        _ => DataTypeId::String,
    }
}

pub fn is_duration(data_type: &DataType) -> bool {
    use Elementary::*;
    matches!(data_type.elementary(), Some(Time | Ltime | Tod | Ltod))
}

/// The data type of a variable, or of its elements.
pub fn type_id(data_type: &DataType) -> NodeId {
    match shape(data_type).0 {
        named @ (DataType::Enum(_) | DataType::Struct(_)) => own(path(named)),
        element if is_duration(element) => DataTypeId::Duration.into(),
        element => built_in(element).into(),
    }
}

pub fn encoding_id(structure: &DataType) -> NodeId {
    own(format!("{}:Binary", path(structure)))
}

/// It changes with the definition, so that no client decodes by one that a swap has outdated.
pub fn path(named: &DataType) -> String {
    format!("DataType:{named}:{:.8}", digest(named, &mut HashMap::new()))
}

/// `known` keeps the time linear where structs are nested many times over.
fn digest(data_type: &DataType, known: &mut HashMap<*const StructType, String>) -> String {
    let (element, dimensions) = shape(data_type);
    let hash = |text: String| format!("{:x}", Sha256::digest(text));
    let own = match element {
        DataType::Enum(own) => {
            hash(own.enumerators.iter().map(|(name, value)| format!("{name}={value};")).collect())
        }
        DataType::Struct(own) => known.get(&Arc::as_ptr(own)).cloned().unwrap_or_else(|| {
            let members = own.members.iter();
            let text =
                members.map(|own| format!("{}:{};", own.name, digest(&own.data_type, known)));
            let found = hash(text.collect());
            known.insert(Arc::as_ptr(own), found.clone());
            found
        }),
        _ => String::new(),
    };
    dimensions.iter().fold(format!("{own}{element}"), |text, length| format!("{text}*{length}"))
}

/// The attribute `DataTypeDefinition`.
pub fn definition(named: &DataType) -> Option<Variant> {
    let definition = match named {
        DataType::Enum(enumeration) => {
            let field = |(name, value): &(String, i32)| EnumField {
                value: (*value).into(),
                display_name: name.as_str().into(),
                name: name.as_str().into(),
                ..EnumField::default()
            };
            let fields = Some(enumeration.enumerators.iter().map(field).collect());
            ExtensionObject::from_message(EnumDefinition { fields })
        }
        DataType::Struct(structure) => {
            let fields = structure.members.iter().map(|member| {
                let dimensions = shape(&member.data_type).1;
                StructureField {
                    name: member.name.as_str().into(),
                    data_type: type_id(&member.data_type),
                    value_rank: rank(&dimensions),
                    array_dimensions: Some(dimensions).filter(|own| !own.is_empty()),
                    ..StructureField::default()
                }
            });
            ExtensionObject::from_message(StructureDefinition {
                default_encoding_id: encoding_id(named),
                base_data_type: DataTypeId::Structure.into(),
                structure_type: StructureType::Structure,
                fields: Some(fields.collect()),
            })
        }
        _ => return None,
    };
    Some(definition.into())
}
