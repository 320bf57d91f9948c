//! The log, on standard error. `BUMPLESS_LOG` sets its level.

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::sync::OnceLock;
use std::time::{SystemTime, UNIX_EPOCH};

use bumpless_model::literal::OneLine;
use bumpless_model::report::AuditEntry;
use bumpless_model::{Diagnostic, Severity};
use log::{Level, LevelFilter};
use serde_json::{Value, json};

use crate::arguments::{Command, LogFormat};

/// The version of the lines of JSON.
const FORMAT: u32 = 1;

#[derive(Clone, Copy, Default)]
struct Style {
    is_json: bool,
    is_timed: bool,
    /// The journal adds the time itself, and takes the level from a prefix.
    is_journal: bool,
}

static STYLE: OnceLock<Style> = OnceLock::new();

/// As RFC 3339, in UTC.
pub fn now() -> String {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let now = chrono::DateTime::from_timestamp_millis(now.as_millis() as i64).unwrap_or_default();
    now.to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
}

/// systemd names the stream, which tells it from one that a user has put in its place.
fn is_journal() -> bool {
    let stream =
        std::fs::metadata("/proc/self/fd/2").map(|own| format!("{}:{}", own.dev(), own.ino()));
    stream.is_ok_and(|own| std::env::var("JOURNAL_STREAM") == Ok(own))
}

/// `details` is a further key and its value, for JSON.
fn line(level: Level, source: &str, message: &str, details: Option<(&str, Value)>) -> String {
    let style = STYLE.get().copied().unwrap_or_default();
    let name = level.as_str().to_lowercase();
    let priority =
        ["", "<3>", "<4>", "<6>", "<7>", "<7>"][if style.is_journal { level as usize } else { 0 }];
    if style.is_json {
        let mut object = json!({"format": FORMAT, "time": now(), "level": name, "source": source, "message": message});
        details.into_iter().for_each(|(key, value)| object[key] = value);
        return format!("{priority}{object}\n");
    }
    let time = if style.is_timed && !style.is_journal { now() + " " } else { String::new() };
    format!("{priority}{time}{name:<5} {}\n", OneLine(message))
}

fn emit(level: Level, source: &str, message: &str, details: (&str, Value)) {
    if log::log_enabled!(level) {
        _ = std::io::stderr().write_all(line(level, source, message, Some(details)).as_bytes());
    }
}

/// Logs a diagnostic if standard error is meant for a program, and returns whether it is.
pub fn takes(diagnostic: &Diagnostic) -> bool {
    let takes = STYLE.get().is_some_and(|style| style.is_json || style.is_journal);
    if takes {
        let level = if diagnostic.severity == Severity::Error { Level::Error } else { Level::Warn };
        // The line already has the level.
        let message = diagnostic.to_string().replacen(&format!("{}[", diagnostic.severity), "[", 1);
        emit(level, "diagnostic", &message, ("diagnostic", json!(diagnostic)));
    }
    takes
}

/// Repeats an entry of the audit log. People get only what was turned away or refused, and what
/// changed the version; a collector of JSON gets all.
pub fn audit(entry: &AuditEntry) {
    let is_notable = match entry.action.as_str() {
        // These have lines of their own.
        "start" | "command" | "probation" | "mode" | "coordination" => false,
        "login" | "write" => !entry.accepted,
        _ => true,
    };
    if is_notable || STYLE.get().is_some_and(|style| style.is_json) {
        let (level, result) =
            if entry.accepted { (Level::Info, "done") } else { (Level::Warn, "refused") };
        let (who, detail) = (format!("{} {}", entry.user, entry.via), entry.details.first());
        let detail = detail.map(|own| format!(": {own}")).unwrap_or_default();
        let message = format!("{} {result} for {}{detail}", entry.action, who.trim_end());
        emit(level, "audit", &message, ("audit", json!(entry)));
    }
}

pub fn start(command: &Command) {
    if let Command::Run(run) = command {
        let is_json = run.serving.log_format == LogFormat::Json;
        _ = STYLE.set(Style { is_json, is_timed: true, is_journal: is_journal() });
    }
    let level = match command {
        Command::Demo(_) => LevelFilter::Warn,
        // Tests cause faults and refusals on purpose, and report the others themselves.
        Command::Test(_) => LevelFilter::Off,
        _ => LevelFilter::Info,
    };
    let mut logger = env_logger::Builder::new();
    // Libraries' own logs say again, less clearly, what their errors tell us.
    logger.filter_level(LevelFilter::Off).filter_module("bumpless", level);
    match std::env::var("BUMPLESS_LOG").map(|own| (own.parse(), own)) {
        Ok((Ok(level), _)) => logger.filter_module("bumpless", level),
        Ok((_, filters)) => logger.parse_filters(&filters),
        Err(_) => &mut logger,
    };
    logger.format(|out, record| {
        // At their finest levels, libraries print keys and whole messages.
        if record.level() > Level::Info && !record.target().starts_with("bumpless") {
            return Ok(());
        }
        out.write_all(
            line(record.level(), record.target(), &record.args().to_string(), None).as_bytes(),
        )
    });
    _ = logger.try_init();
}
