//! Writes what pins hold at the end of each instant, where that has changed.

use std::io::{self, Write};

use bumpless_device::Contact;
use bumpless_model::{Nanos, ValueRef, View};
use vcd::{IdCode, TimescaleUnit, VarType};

#[derive(Clone, Copy)]
pub enum TraceFormat {
    Csv,
    /// IEEE 1364's value change dump, with GTKWave's strings.
    Vcd,
}

enum Sink {
    Csv(Box<csv::Writer<Box<dyn Write>>>),
    /// With each pin's code, and the latest time that it has.
    Vcd(vcd::Writer<Box<dyn Write>>, Vec<IdCode>, Option<Nanos>),
}

pub struct Trace {
    /// Each with its path, and the bytes that it had last.
    pins: Vec<(String, Contact, Option<Vec<u8>>)>,
    sink: Sink,
    /// After an error nothing more is written.
    outcome: io::Result<()>,
}

/// VCD takes words apart at blanks, and has commands that start with `$`.
fn word(text: &str) -> String {
    text.replace(|own: char| own.is_whitespace() || own.is_control() || own == '$', "_")
}

fn declare(
    writer: &mut vcd::Writer<Box<dyn Write>>,
    pins: &[(String, Contact)],
) -> io::Result<Vec<IdCode>> {
    writer.timescale(1, TimescaleUnit::NS)?;
    let (mut open, mut codes) = (Vec::new(), Vec::new());
    for (path, contact) in pins {
        let mut scopes: Vec<_> = path.split('.').map(word).collect();
        let name = scopes.pop().unwrap_or_default();
        let shared = open.iter().zip(&scopes).take_while(|(one, other)| one == other).count();
        (shared..open.len()).try_for_each(|_| writer.upscope())?;
        scopes[shared..].iter().try_for_each(|own| writer.add_module(own))?;
        open = scopes;
        let zero = contact.data_type.clone().map(bumpless_model::Value::zero);
        let (kind, width) =
            match zero.as_ref().map(|own| (own.as_ref().view(), own.bytes.len() as u32)) {
                None => (VarType::Event, 1),
                Some((View::Bool(_), _)) => (VarType::Wire, 1),
                Some((View::Signed(_), size)) => (VarType::Integer, 8 * size),
                Some((View::Unsigned(_), size)) => (VarType::Wire, 8 * size),
                Some((View::Real(_) | View::Lreal(_), _)) => (VarType::Real, 64),
                Some(_) => (VarType::String, 1),
            };
        codes.push(writer.add_var(kind, width, if name.is_empty() { "_" } else { &name }, None)?);
    }
    open.iter().try_for_each(|_| writer.upscope())?;
    writer.enddefinitions()?;
    Ok(codes)
}

impl Sink {
    /// `value` is `None` for an event, whose `bytes` are its count.
    fn change(
        &mut self,
        now: Nanos,
        (index, path): (usize, &str),
        value: Option<ValueRef<'_>>,
        bytes: &[u8],
    ) -> io::Result<()> {
        let (writer, code) = match self {
            Self::Csv(writer) => {
                let count =
                    || bytes.first_chunk().copied().map_or(0, u32::from_le_bytes).to_string();
                // A spreadsheet would take it for a formula.
                let guard = if path.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
                let seconds = format!("{}.{:09}", now / 1_000_000_000, now % 1_000_000_000);
                let row = [
                    seconds,
                    format!("{guard}{path}"),
                    value.map_or_else(count, |own| own.to_string()),
                ];
                return Ok(writer.write_record(row)?);
            }
            Self::Vcd(writer, codes, time) => {
                if time.replace(now) != Some(now) {
                    writer.timestamp(now.unsigned_abs())?;
                }
                (writer, codes[index])
            }
        };
        let Some(value) = value else { return writer.change_scalar(code, true) };
        match value.view() {
            View::Bool(own) => writer.change_scalar(code, own),
            View::Signed(_) | View::Unsigned(_) => {
                let bits = (0..8 * bytes.len())
                    .rev()
                    .map(|bit| (bytes[bit / 8] >> (bit % 8) & 1 == 1).into());
                writer.change_vector(code, bits)
            }
            View::Real(own) => writer.change_real(code, own.into()),
            View::Lreal(own) => writer.change_real(code, own),
            _ => writer.change_string(code, &word(&value.to_string())),
        }
    }
}

impl Trace {
    pub fn new(
        format: TraceFormat,
        file: Box<dyn Write>,
        pins: Vec<(String, Contact)>,
    ) -> io::Result<Self> {
        let sink = match format {
            TraceFormat::Csv => {
                let mut writer = csv::Writer::from_writer(file);
                writer.write_record(["seconds", "pin", "value"])?;
                Sink::Csv(writer.into())
            }
            TraceFormat::Vcd => {
                let mut writer = vcd::Writer::new(file);
                let codes = declare(&mut writer, &pins)?;
                Sink::Vcd(writer, codes, None)
            }
        };
        // An event that has not occurred is no change.
        let known = |own: &Contact| own.data_type.is_none().then(|| vec![0; 4]);
        let pins = pins.into_iter().map(|(path, own)| (path, known(&own), own));
        Ok(Self {
            pins: pins.map(|(path, known, own)| (path, own, known)).collect(),
            sink,
            outcome: Ok(()),
        })
    }

    pub(crate) fn sample(&mut self, now: Nanos) {
        for (index, (path, contact, known)) in self.pins.iter_mut().enumerate() {
            let new =
                contact.read(|bytes| (known.as_deref() != Some(bytes)).then(|| bytes.to_vec()));
            let Some(bytes) = new.flatten().filter(|_| self.outcome.is_ok()) else { continue };
            let value =
                contact.data_type.as_ref().map(|data_type| ValueRef { data_type, bytes: &bytes });
            // A mode may give the name to a variable of another type.
            if value.is_none_or(|own| own.data_type.size() == bytes.len()) {
                self.outcome = self.sink.change(now, (index, path), value, &bytes);
            }
            *known = Some(bytes);
        }
    }

    pub fn finish(self, end: Nanos) -> io::Result<()> {
        self.outcome?;
        match self.sink {
            Sink::Csv(mut writer) => writer.flush(),
            Sink::Vcd(mut writer, _, time) => {
                if time != Some(end) {
                    writer.timestamp(end.unsigned_abs())?;
                }
                writer.flush()
            }
        }
    }
}
