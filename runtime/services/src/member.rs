//! `GET_STRUCT_VALUE` and `SET_STRUCT_VALUE`, which name a member at run time.
//!
//! The types of their pins are fixed when the network is built, so a member of another type is
//! converted if its value survives that, and refused otherwise.

use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::value::store_text;
use bumpless_model::{DataType, Diagnostic, Elementary, Generic, ValueRef, View};

use crate::Created;
use crate::pins::Find;

const NO_MEMBER: &str = "the struct has no such member";
const NO_FIT: &str = "the value does not fit the type that it is to have";

struct Member {
    structure: usize,
    member: usize,
    output: usize,
    cnf: usize,
    /// The next value of the output. A block lends one variable at a time.
    scratch: Box<[u8]>,
    access: Access,
}

enum Access {
    Get { qo: usize },
    Set { value: usize },
}

pub fn get(spec: &ServiceSpec<'_>) -> Created {
    create(spec, spec.any("output")?, Access::Get { qo: spec.flag("QO")? })
}

pub fn set(spec: &ServiceSpec<'_>) -> Created {
    let (input, output) = (spec.any("in_struct")?, spec.any("out_struct")?);
    let [from, to] = [input, output].map(|pin| &spec.code.variables[pin].data_type);
    if from != to {
        let message = format!("`{}` takes {from} and would have to give {to}", spec.path);
        let help = "connect in_struct and out_struct to pins of one type";
        return Err(Diagnostic::error("E0651", spec.span, message).help(help));
    }
    create(spec, output, Access::Set { value: spec.any("element_value")? })
}

fn create(spec: &ServiceSpec<'_>, output: usize, access: Access) -> Created {
    let is_narrow = |found: &DataType| matches!(found, DataType::String { wide: false, .. });
    Ok(Box::new(Member {
        structure: spec.any("in_struct")?,
        member: spec.pin_of("member", "STRING pin", is_narrow)?,
        output,
        cnf: spec.event_output("CNF")?,
        scratch: vec![0; spec.code.variables[output].data_type.size()].into(),
        access,
    }))
}

impl Member {
    /// Fills the scratch bytes.
    fn transfer(&mut self, block: &dyn Block) -> Result<(), &'static str> {
        let structure = block.value(self.structure);
        let View::Text { units, .. } = block.value(self.member).view() else {
            return Err(NO_MEMBER);
        };
        let path = str::from_utf8(units).ok().filter(|path| !path.is_empty()).ok_or(NO_MEMBER)?;
        let (offset, data_type) = structure.data_type.follow(path).ok_or(NO_MEMBER)?;
        let range = offset..offset + data_type.size();
        let fits = match self.access {
            Access::Get { .. } => {
                let member = ValueRef { data_type, bytes: &structure.bytes[range] };
                convert(member, block.value(self.output).data_type, &mut self.scratch)
            }
            Access::Set { value } => {
                self.scratch.copy_from_slice(structure.bytes);
                convert(block.value(value), data_type, &mut self.scratch[range])
            }
        };
        fits.then_some(()).ok_or(NO_FIT)
    }
}

impl Service for Member {
    fn on_event(&mut self, _: usize, block: &mut dyn Block) {
        let outcome = self.transfer(block);
        if let Err(cause) = outcome {
            block.notice(cause);
            // What comes out is then the last value, or the struct as it came in.
            let is_get = matches!(self.access, Access::Get { .. });
            let kept = if is_get { self.output } else { self.structure };
            self.scratch.copy_from_slice(block.value(kept).bytes);
        }
        block.value_mut(self.output).1.copy_from_slice(&self.scratch);
        if let Access::Get { qo } = self.access {
            block.set_bits(qo, outcome.is_ok().into());
        }
        block.emit(self.cnf);
    }
}

/// Stores a value as another type. False, with the bytes spoilt, if that would change it.
fn convert(value: ValueRef<'_>, to: &DataType, bytes: &mut [u8]) -> bool {
    if value.data_type == to {
        bytes.copy_from_slice(value.bytes);
        return true;
    }
    if value.data_type.is(Generic::String) {
        return store_text(to, bytes, value.chars());
    }
    let is_number =
        |t: &DataType| t.is(Generic::Num) || (t.is(Generic::Bit) && *t != DataType::BOOL);
    let are_durations = value.data_type.is(Generic::Duration) && to.is(Generic::Duration);
    let Some(given) = Number::of(value) else { return false };
    let bits = match (given, to.elementary()) {
        _ if !(are_durations || is_number(value.data_type) && is_number(to)) => return false,
        (_, Some(Elementary::Real)) => (given.real() as f32).to_bits().into(),
        (_, Some(Elementary::Lreal)) => given.real().to_bits(),
        (Number::Whole(whole), _) => whole as u64,
        (Number::Real(_), _) => return false,
    };
    bytes.iter_mut().zip(bits.to_le_bytes()).for_each(|(byte, new)| *byte = new);
    match (given, Number::of(ValueRef { data_type: to, bytes })) {
        (Number::Whole(given), Some(Number::Real(stored))) => stored as i128 == given,
        (given, stored) => Some(given) == stored,
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Number {
    Whole(i128),
    Real(f64),
}

impl Number {
    fn of(value: ValueRef<'_>) -> Option<Self> {
        Some(match value.view() {
            View::Signed(whole) => Self::Whole(whole.into()),
            View::Unsigned(whole) => Self::Whole(whole.into()),
            View::Real(real) => Self::Real(real.into()),
            View::Lreal(real) => Self::Real(real),
            _ => return None,
        })
    }

    fn real(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Real(real) => real,
        }
    }
}

#[cfg(test)]
mod tests {
    use bumpless_model::Value;

    use super::*;

    #[test]
    fn a_value_is_converted_only_if_it_survives() {
        use Elementary::*;
        for (from, bits, to, expected) in [
            (Sint, 0xFE, Lint, Some("-2")),
            (Sint, 0xFE, Ulint, None),
            (Dint, 300, Sint, None),
            (Dint, 100, Sint, Some("100")),
            (Dint, 16_777_216, Real, Some("16777216.0")),
            (Dint, 16_777_217, Real, None),
            (Lreal, 0.5f64.to_bits(), Real, Some("0.5")),
            (Lreal, 0.1f64.to_bits(), Real, None),
            (Lreal, 1f64.to_bits(), Int, None),
            (Time, 1000, Ltime, Some("LT#1us")),
            (Time, 1000, Lint, None),
            (Int, 2, Bool, None),
        ] {
            let mut stored = Value::zero(to.into());
            let fits =
                convert(Value::from_bits(from, bits).as_ref(), &to.into(), &mut stored.bytes);
            assert_eq!(fits.then(|| stored.to_string()).as_deref(), expected, "{from} to {to}");
        }
    }
}
