//! The log, on standard error. `BUMPLESS_LOG` sets its level.

use std::io::Write;
use std::time::{SystemTime, UNIX_EPOCH};

use bumpless_model::literal::OneLine;
use log::LevelFilter;

use crate::arguments::Command;

pub fn start(command: &Command) {
    let is_timed = matches!(command, Command::Run(_));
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
    logger.format(move |line, record| {
        if is_timed {
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
            let now =
                chrono::DateTime::from_timestamp_millis(now.as_millis() as i64).unwrap_or_default();
            write!(line, "{} ", now.to_rfc3339_opts(chrono::SecondsFormat::Millis, true))?;
        }
        writeln!(line, "{:<5} {}", record.level().as_str().to_lowercase(), OneLine(record.args()))
    });
    _ = logger.try_init();
}
