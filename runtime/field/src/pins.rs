//! The pins that all service interface blocks have (IEC 61499-1, table 2).

use bumpless_engine::service::{Block, ServiceSpec};
use bumpless_model::{Diagnostic, ValueRef};

use crate::codes;

#[derive(Clone, Copy)]
pub struct Pins {
    pub init: usize,
    pub inito: usize,
    pub qi: usize,
    pub qo: usize,
    pub status: usize,
}

pub fn missing(spec: &ServiceSpec<'_>, pin: &str) -> Diagnostic {
    let (type_name, service) = (&spec.code.type_name, spec.implementation);
    let message = format!("type {type_name} lacks {pin}, which the service {service:?} needs");
    Diagnostic::error(codes::MISSING_PIN, spec.span, message)
        .help("give the type the interface of the library's block")
}

pub fn variable(spec: &ServiceSpec<'_>, name: &str) -> Result<usize, Diagnostic> {
    spec.code.variable(name).ok_or_else(|| missing(spec, name))
}

pub fn event_output(spec: &ServiceSpec<'_>, name: &str) -> Result<usize, Diagnostic> {
    spec.code.signature.event_output(name).ok_or_else(|| missing(spec, name))
}

/// A variable as it is before the block has run.
pub fn initial<'a>(spec: &ServiceSpec<'a>, variable: usize) -> ValueRef<'a> {
    let slot = &spec.code.variables[variable];
    ValueRef { data_type: &slot.data_type, bytes: &spec.image[slot.range()] }
}

impl Pins {
    pub fn new(spec: &ServiceSpec<'_>) -> Result<Self, Diagnostic> {
        Ok(Self {
            init: spec.code.signature.event_input("INIT").ok_or_else(|| missing(spec, "INIT"))?,
            inito: event_output(spec, "INITO")?,
            qi: variable(spec, "QI")?,
            qo: variable(spec, "QO")?,
            status: variable(spec, "STATUS")?,
        })
    }

    /// Emits an event with a status. `QO` is true for `OK` alone.
    pub fn answer(&self, block: &mut dyn Block, output: usize, status: Status) {
        block.set_bits(self.qo, (status == Status::Ok).into());
        block.set_text(self.status, status.text());
        block.emit(output);
    }

    pub fn shows(&self, block: &dyn Block, status: Status) -> bool {
        block.value(self.status).chars().eq(status.text().chars())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Ok,
    InvalidId,
    Terminated,
    Inhibited,
    NoSocket,
    DataTypeError,
    SendFailed,
    ReceiveFailed,
    Unbound,
    BadQuality,
}

impl Status {
    /// All but `BAD_QUALITY` are spelled as FORTE spells them.
    fn text(self) -> &'static str {
        match self {
            Self::Ok => "OK",
            Self::InvalidId => "INVALID_ID",
            Self::Terminated => "TERMINATED",
            Self::Inhibited => "INHIBITED",
            Self::NoSocket => "NO_SOCKET",
            Self::DataTypeError => "DATA_TYPE_ERROR",
            Self::SendFailed => "SEND_FAILED",
            Self::ReceiveFailed => "RECV_FAILED",
            Self::Unbound => "Waiting for handle..",
            Self::BadQuality => "BAD_QUALITY",
        }
    }
}
