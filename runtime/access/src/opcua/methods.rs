//! The methods of the `Manager` object.

use bumpless_formats::boot;
use bumpless_model::SourceFile;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::{Intent, Report, SwapRequest};
use opcua::types::{
    Argument, DataTypeId, ExtensionObject, StatusCode, UAString, Variant, VariantScalarTypeId,
};

use super::MAX_ITEMS;
use super::space::{Sample, Space};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Apply,
    Verify,
    Rollback,
    Read,
    Plan,
    Swap,
    Edit,
    SelectMode,
    History,
}

/// A name, a type, whether it is an array, and a description.
pub type Parameter = (&'static str, DataTypeId, bool, &'static str);

const BUNDLE: Parameter = ("bundle", DataTypeId::String, false, "The project's files, as JSON");

impl Method {
    pub const ALL: [Self; 9] = [
        Self::Apply,
        Self::Verify,
        Self::Rollback,
        Self::Read,
        Self::Plan,
        Self::Swap,
        Self::Edit,
        Self::SelectMode,
        Self::History,
    ];

    pub fn path(self) -> &'static str {
        match self {
            Self::Apply => "Manager.Apply",
            Self::Verify => "Manager.Verify",
            Self::Rollback => "Manager.Rollback",
            Self::Read => "Manager.Read",
            Self::Plan => "Manager.Plan",
            Self::Swap => "Manager.Swap",
            Self::Edit => "Manager.Edit",
            Self::SelectMode => "Manager.SelectMode",
            Self::History => "Manager.History",
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Apply => "Applies all the commands as one transaction",
            Self::Verify => "Plans and verifies the commands, and changes nothing",
            Self::Rollback => "Returns to the previous version, carrying current state",
            Self::Read => "Reads variables as IEC 61131-3 literals, and events as their counts",
            Self::Plan => "Plans and verifies the swap to a whole project, and changes nothing",
            Self::Swap => "Replaces the application by a whole project",
            Self::Edit => "Edits the scenarios or the matrix of a reconfigurable block",
            Self::SelectMode => "Holds the agent to a mode, or lets it decide again",
            Self::History => "Gives the latest entries of the audit log",
        }
    }

    pub fn inputs(self) -> &'static [Parameter] {
        match self {
            Self::Apply | Self::Verify => {
                &[("commands", DataTypeId::String, false, "Lines of a boot file")]
            }
            Self::Rollback => &[],
            Self::Plan => &[BUNDLE],
            Self::Swap => &[
                BUNDLE,
                ("basis", DataTypeId::String, false, "The plan's basis, as JSON; or empty"),
            ],
            Self::Edit => &[
                ("block", DataTypeId::String, false, "As Resource.Block"),
                ("edits", DataTypeId::String, false, "In the syntax of reconfigurable blocks"),
            ],
            Self::SelectMode => &[("mode", DataTypeId::String, false, "Its name; or empty")],
            Self::History => &[("count", DataTypeId::UInt32, false, "The most entries to give")],
            Self::Read => &[("paths", DataTypeId::String, true, "Each as Resource.Block.PIN")],
        }
    }

    pub fn outputs(self) -> &'static [Parameter] {
        match self {
            Self::Read => &[("literals", DataTypeId::String, true, "Null where there is no value")],
            Self::History => {
                &[("entries", DataTypeId::String, false, "A JSON array, oldest first")]
            }
            _ => &[
                ("accepted", DataTypeId::Boolean, false, "Whether the change was accepted"),
                ("report", DataTypeId::String, false, "The plan, verdict and diagnostics, as JSON"),
            ],
        }
    }

    /// Blocks for as long as the transaction takes.
    pub fn call(self, space: &Space, inputs: &[Variant]) -> Result<Vec<Variant>, StatusCode> {
        let device = &space.device;
        let report = match (self, inputs) {
            _ if inputs.len() < self.inputs().len() => return Err(StatusCode::BadArgumentsMissing),
            _ if inputs.len() > self.inputs().len() => return Err(StatusCode::BadTooManyArguments),
            (Self::Rollback, []) => device.rollback(),
            (Self::Apply | Self::Verify, [Variant::String(text)]) => {
                let (commands, diagnostics) =
                    boot::parse(&SourceFile::new("commands", text.as_ref()));
                match self {
                    _ if has_errors(&diagnostics) => {
                        Report::refused(device.status().version, diagnostics)
                    }
                    Self::Apply => device.apply(&commands),
                    _ => device.verify(&commands),
                }
            }
            (Self::Plan, [Variant::String(bundle)]) => device.swap(&SwapRequest {
                bundle: bundle.as_ref().as_bytes(),
                basis: None,
                intent: Intent::Trial,
            }),
            (Self::Swap, [Variant::String(bundle), Variant::String(basis)]) => {
                let basis = given(basis)
                    .map(serde_json::from_str)
                    .transpose()
                    .map_err(|_| StatusCode::BadInvalidArgument)?;
                device.swap(&SwapRequest {
                    bundle: bundle.as_ref().as_bytes(),
                    basis: basis.as_ref(),
                    intent: Intent::Commit,
                })
            }
            (Self::Edit, [Variant::String(block), Variant::String(edits)]) => {
                device.edit(block.as_ref(), edits.as_ref(), Intent::Commit)
            }
            (Self::SelectMode, [Variant::String(mode)]) => device.select_mode(given(mode)),
            (Self::History, [count]) => {
                let Variant::UInt32(count) = count.cast(VariantScalarTypeId::UInt32) else {
                    return Err(StatusCode::BadTypeMismatch);
                };
                return Ok(vec![json(&device.history((count as usize).min(MAX_ITEMS)))]);
            }
            (Self::Read, [Variant::Array(paths)]) => return literals(space, &paths.values),
            _ => return Err(StatusCode::BadTypeMismatch),
        };
        Ok(vec![report.accepted.into(), json(&report)])
    }
}

fn given(text: &UAString) -> Option<&str> {
    Some(text.as_ref()).filter(|own| !own.is_empty())
}

fn literals(space: &Space, paths: &[Variant]) -> Result<Vec<Variant>, StatusCode> {
    if paths.len() > MAX_ITEMS {
        return Err(StatusCode::BadTooManyOperations);
    }
    let paths = paths.iter().map(|path| match path {
        Variant::String(path) => Ok(path.as_ref()),
        _ => Err(StatusCode::BadTypeMismatch),
    });
    let paths: Vec<&str> = paths.collect::<Result<_, _>>()?;
    let literals = space.sample(&space.tree(), &paths, |sample| match sample {
        Sample::Data { value, .. } => UAString::from(value.to_string()),
        Sample::Count(count) => count.to_string().into(),
    });
    let literals: Vec<Variant> =
        literals.into_iter().map(|l| l.unwrap_or_default().into()).collect();
    Ok(vec![(VariantScalarTypeId::String, literals).into()])
}

pub fn json(value: &impl serde::Serialize) -> Variant {
    serde_json::to_string(value).map_or(Variant::Empty, Variant::from)
}

/// The value of an `InputArguments` or `OutputArguments` property.
pub fn arguments(parameters: &[Parameter]) -> Variant {
    let argument = |&(name, data_type, is_array, description): &Parameter| {
        ExtensionObject::from_message(Argument {
            name: name.into(),
            data_type: data_type.into(),
            value_rank: if is_array { 1 } else { -1 },
            array_dimensions: is_array.then(|| vec![0]),
            description: description.into(),
        })
    };
    parameters.iter().map(argument).collect::<Vec<_>>().into()
}
