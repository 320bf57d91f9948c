//! Finding a block's pins by name, and using a worker's copy of them.

use bumpless_engine::service::ServiceSpec;
use bumpless_model::value::store_text;
use bumpless_model::{DataType, Diagnostic, Generic, Value};

/// Each search fails with a diagnostic, because a project may bind any interface to a service.
pub trait Find {
    fn event_input(&self, name: &str) -> Result<usize, Diagnostic>;
    fn event_output(&self, name: &str) -> Result<usize, Diagnostic>;
    fn pin_of(
        &self,
        name: &str,
        class: &str,
        fits: fn(&DataType) -> bool,
    ) -> Result<usize, Diagnostic>;
    /// `Resource.Block`, for the log.
    fn full_path(&self) -> String;

    fn any(&self, name: &str) -> Result<usize, Diagnostic> {
        self.pin_of(name, "pin", |_| true)
    }

    fn flag(&self, name: &str) -> Result<usize, Diagnostic> {
        self.pin_of(name, "BOOL pin", |found| *found == DataType::BOOL)
    }

    fn text(&self, name: &str) -> Result<usize, Diagnostic> {
        self.pin_of(name, "STRING or WSTRING pin", |found| found.is(Generic::String))
    }
}

impl Find for ServiceSpec<'_> {
    fn event_input(&self, name: &str) -> Result<usize, Diagnostic> {
        self.code.signature.event_input(name).ok_or_else(|| lacks(self, "event input", name))
    }

    fn event_output(&self, name: &str) -> Result<usize, Diagnostic> {
        self.code.signature.event_output(name).ok_or_else(|| lacks(self, "event output", name))
    }

    fn pin_of(
        &self,
        name: &str,
        class: &str,
        fits: fn(&DataType) -> bool,
    ) -> Result<usize, Diagnostic> {
        let pin = self.code.signature.pin(name);
        let pin = pin.filter(|&pin| fits(&self.code.variables[pin].data_type));
        pin.ok_or_else(|| lacks(self, class, name))
    }

    fn full_path(&self) -> String {
        format!("{}.{}", self.container, self.path)
    }
}

fn lacks(spec: &ServiceSpec<'_>, class: &str, name: &str) -> Diagnostic {
    let (type_name, service) = (&spec.code.type_name, spec.implementation);
    let message =
        format!("`{type_name}` has no {class} `{name}`, which the service `{service}` needs");
    Diagnostic::error("E0650", spec.span, message).help("give it the standard block's interface")
}

/// A block's pins as a task sees them: inputs as they were at the event, and outputs to confirm with.
pub struct Pins(pub Vec<Value>);

impl Pins {
    pub fn flag(&self, pin: usize) -> bool {
        self.0[pin].as_ref().bits() != 0
    }

    pub fn text(&self, pin: usize) -> String {
        self.0[pin].as_ref().chars().collect()
    }

    pub fn set_bits(&mut self, pin: usize, bits: u64) {
        self.0[pin].bytes.iter_mut().zip(bits.to_le_bytes()).for_each(|(byte, new)| *byte = new);
    }

    /// False if the text was cut short.
    pub fn set_text(&mut self, pin: usize, text: &str) -> bool {
        let Value { data_type, bytes } = &mut self.0[pin];
        store_text(data_type, bytes, text.chars())
    }
}

/// The pins `QI`, `QO` and `STATUS` of IEC 61499-1, table 2.
#[derive(Clone, Copy)]
pub struct Qualifiers {
    pub qi: usize,
    pub qo: usize,
    pub status: usize,
}

impl Qualifiers {
    pub fn find(spec: &ServiceSpec<'_>) -> Result<Self, Diagnostic> {
        let fits = |found: &DataType| found.is(Generic::String) || found.is(Generic::Int);
        let status = spec.pin_of("STATUS", "string or integer pin", fits)?;
        Ok(Self { qi: spec.flag("QI")?, qo: spec.flag("QO")?, status })
    }

    /// An integer `STATUS` gets the text's number in IEC 61499-1, table 7.
    pub fn set(self, pins: &mut Pins, qo: bool, status: &str) {
        pins.set_bits(self.qo, qo.into());
        let Value { data_type, bytes } = &mut pins.0[self.status];
        store_status(data_type, bytes, status);
    }
}

const STATUSES: [&str; 12] = [
    "RDY",
    "BAD_PARAMS",
    "LOCAL_TERMINATION",
    "SYSTEM_TERMINATION",
    "NOT_READY",
    "UNSUPPORTED_CMD",
    "UNSUPPORTED_TYPE",
    "NO_SUCH_OBJECT",
    "INVALID_OBJECT",
    "INVALID_OPERATION",
    "INVALID_STATE",
    "OVERFLOW",
];

pub fn store_status(data_type: &DataType, bytes: &mut [u8], status: &str) {
    if data_type.is(Generic::String) {
        store_text(data_type, bytes, status.chars());
    } else {
        // The table lacks 4diac's INVALID_DST.
        let position = |status| STATUSES.iter().position(|known| *known == status);
        bytes.fill(0);
        bytes[0] = position(status).or(position("NO_SUCH_OBJECT")).unwrap_or_default() as u8;
    }
}
