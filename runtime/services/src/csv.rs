//! `CSV_WRITER_n`, in FORTE's layout: each value is a literal followed by `; `.

use std::fmt::Write as _;
use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Component, Path, PathBuf};

use bumpless_engine::service::ServiceSpec;
use bumpless_model::literal::OneLine;
use bumpless_model::{DataType, ValueRef};

use crate::pins::{Find, Pins, Qualifiers};
use crate::relay::{Call, Confirmed};
use crate::{Created, Mode, Services};

pub fn create(services: &Services, spec: &ServiceSpec<'_>) -> Created {
    let (qualifiers, file_name) = (Qualifiers::find(spec)?, spec.text("FILE_NAME")?);
    let columns: Vec<_> = (1..).map_while(|n| spec.any(&format!("SD_{n}")).ok()).collect();
    let (context, path) = (services.context.clone(), spec.full_path());
    let mut file: Option<Box<dyn Write + Send>> = None;
    let mut last_trouble = None;
    let task = move |call, pins: &mut Pins| {
        let enabled = pins.flag(qualifiers.qi);
        let outcome = match (call, &mut file) {
            (Call::Release | Call::Init, _) if call == Call::Release || !enabled => {
                file = None;
                Ok(())
            }
            (Call::Request, _) if !enabled => return pins.set_bits(qualifiers.qo, 0),
            (Call::Request, None) => Err(io::Error::other("File not opened")),
            (Call::Request, Some(file)) => {
                let values: Vec<_> = columns.iter().map(|&pin| pins.0[pin].as_ref()).collect();
                write_rows(&mut BufWriter::new(file), &values)
            }
            (_, Some(_)) => Err(io::Error::other("File already opened")),
            (_, None) if context.mode == Mode::Simulated => {
                file = Some(Box::new(io::sink()));
                Ok(())
            }
            (_, None) => place(context.files.lock().as_deref(), &pins.text(file_name))
                .and_then(|place| open(&place, call == Call::Resume))
                .map(|opened| file = Some(Box::new(opened))),
        };
        let trouble = outcome.err().map(|error| error.to_string());
        qualifiers.set(pins, enabled && trouble.is_none(), trouble.as_deref().unwrap_or("OK"));
        if let Some(cause) = trouble.as_ref().filter(|_| trouble != last_trouble) {
            let name = pins.text(file_name);
            log::warn!("{}", OneLine(format_args!("{path}: cannot write `{name}`: {cause}")));
        }
        last_trouble = trouble;
    };
    Confirmed::create(&services.output, spec, &[Call::Init, Call::Request], task)
}

/// Where a name leads, if that is inside the folder that files are confined to.
fn place(folder: Option<&Path>, name: &str) -> io::Result<PathBuf> {
    let Some(folder) = folder else { return Ok(name.into()) };
    let path = folder.join(name);
    let inside = path.strip_prefix(folder).ok();
    if !inside.is_some_and(|own| own.components().all(|part| matches!(part, Component::Normal(_))))
    {
        return Err(io::Error::other(format!("Files must stay in {}", folder.display())));
    }
    std::fs::create_dir_all(folder).map(|()| path)
}

fn open(name: &Path, append: bool) -> io::Result<File> {
    // A pipe that nobody reads must not stop the output of every other block.
    let mut options = OpenOptions::new();
    options.custom_flags(libc::O_NONBLOCK).create(true).write(true);
    options.append(append).truncate(!append).open(name)
}

/// One row, or one for each element if all values are arrays of one length.
fn write_rows(out: &mut impl Write, values: &[ValueRef<'_>]) -> io::Result<()> {
    let length = |value: &ValueRef<'_>| match value.data_type {
        DataType::Array(array) => Some(array.length),
        _ => None,
    };
    let rows =
        values.first().and_then(length).filter(|&n| values.iter().all(|v| length(v) == Some(n)));
    let mut elements: Vec<_> = values.iter().map(|value| value.parts()).collect();
    for _ in 0..rows.unwrap_or(1) {
        for (&whole, elements) in values.iter().zip(&mut elements) {
            let element = rows.and_then(|_| elements.next());
            write!(out, "{}; ", cell(element.map_or(whole, |(_, element)| element)))?;
        }
        writeln!(out)?;
    }
    out.flush()
}

/// A literal that a spreadsheet takes for one cell, and never for a formula.
fn cell(value: ValueRef<'_>) -> String {
    let literal = value.to_string();
    let mut cell = String::new();
    // A reader would strip double quotes at the start of a cell, and expose what follows.
    if literal.starts_with('"') {
        cell.push_str(if value.data_type.elementary().is_some() { "WCHAR#" } else { "WSTRING#" });
    }
    let (mut quote, mut escaped) = (None, false);
    for character in literal.chars() {
        match character {
            '\'' | '"' if quote.is_none() => quote = Some(character),
            _ if quote == Some(character) && !escaped => quote = None,
            _ => {}
        }
        escaped = character == '$' && !escaped;
        let _ = match character {
            ';' if quote == Some('"') => cell.write_str("$003B"),
            ';' => cell.write_str("$3B"),
            _ => cell.write_char(character),
        };
    }
    cell
}

#[cfg(test)]
mod tests {
    use bumpless_model::value::store_text;
    use bumpless_model::{Elementary, Value};

    use super::*;

    fn rows(values: &[Value]) -> String {
        let mut out = Vec::new();
        write_rows(&mut out, &values.iter().map(Value::as_ref).collect::<Vec<_>>()).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn text_stays_in_its_cell() {
        let texts = [DataType::WSTRING, DataType::STRING].map(|data_type| {
            let mut value = Value::zero(data_type);
            store_text(&value.data_type, &mut value.bytes, "=1\"';\n".chars());
            value
        });
        assert_eq!(rows(&texts), "WSTRING#\"=1$\"'$003B$N\"; '=1\"$'$3B$N'; \n");
    }

    #[test]
    fn arrays_of_one_length_become_rows() {
        let array = |bytes: &[u8]| Value {
            data_type: DataType::array(Elementary::Usint.into(), 1, bytes.len() as i64).unwrap(),
            bytes: bytes.to_vec(),
        };
        assert_eq!(rows(&[array(&[1, 2]), array(&[3, 4])]), "1; 3; \n2; 4; \n");
        assert_eq!(rows(&[array(&[1, 2]), array(&[3])]), "[1,2]; [3]; \n");
    }
}
