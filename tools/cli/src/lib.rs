//! The `bumpless` command. It puts the runtime's parts together, and gives the device its verifier.

#![forbid(unsafe_code)]

mod analyst;
mod arguments;
mod board;
pub mod cases;
mod commands;
mod coordination;
mod exit;
pub mod host;
mod isolation;
mod listeners;
mod logging;
mod output;
mod plant;
pub mod project;
mod remote;
mod service;
mod stop;
mod system;

use std::process::ExitCode;

use clap::Parser;

use crate::arguments::{Arguments, Command};
use crate::exit::Outcome;

pub use crate::isolation::InProcess;

/// Readers and the compiler recurse as deep as their stated limits, whatever `ulimit -s` says.
const STACK_SIZE: usize = 64 << 20;

pub fn main() -> ExitCode {
    let Arguments { command } = Arguments::parse();
    logging::start(&command);
    commands::plugin::prepare(&command);
    let worker = std::thread::Builder::new().name("command".into()).stack_size(STACK_SIZE);
    let outcome = match worker.spawn(|| dispatch(command)).map(|thread| thread.join()) {
        Ok(Ok(outcome)) => outcome,
        Ok(Err(panic)) => std::panic::resume_unwind(panic),
        Err(error) => Err(exit::Failure::system("cannot start a thread", &error)),
    };
    let exit = outcome.unwrap_or_else(|failure| {
        output::diagnostics(&failure.diagnostics);
        failure.exit
    });
    ExitCode::from(exit as u8)
}

fn dispatch(command: Command) -> Outcome {
    match command {
        Command::Run(arguments) => commands::run::run(&arguments),
        Command::Demo(arguments) => commands::demo::demo(&arguments),
        Command::Coordinate(arguments) => commands::coordinate::coordinate(&arguments),
        Command::New { folder } => commands::new::new(&folder),
        Command::Check(arguments) => commands::check::check(&arguments),
        Command::Sim(arguments) => commands::sim::sim(&arguments),
        Command::Test(arguments) => commands::test::test(&arguments),
        Command::Verify(arguments) => commands::verify::verify(&arguments),
        Command::Timing(arguments) => commands::timing::timing(&arguments),
        Command::Status(arguments) => commands::status::status(&arguments),
        Command::Watch(arguments) => commands::watch::watch(&arguments),
        Command::Swap(arguments) => commands::swap::swap(&arguments),
        Command::Rollback(arguments) => commands::change::rollback(&arguments),
        Command::History(arguments) => commands::history::history(&arguments),
        Command::Mode(arguments) => commands::change::mode(&arguments),
        Command::Edit(arguments) => commands::change::edit(&arguments),
        Command::Force(arguments) => commands::change::force(&arguments),
        Command::Plugin(command) => commands::plugin::plugin(&command),
        Command::PluginHost { .. } => commands::plugin::host(),
        Command::Analyst => analyst::serve(),
        Command::Cancel(arguments) => commands::change::cancel(&arguments),
        Command::User(arguments) => commands::administration::user(&arguments),
        Command::Trust(arguments) => commands::administration::trust(&arguments),
        Command::Doctor(arguments) => commands::doctor::doctor(&arguments),
        Command::Completions { shell } => commands::completions::completions(shell),
        Command::Manual { folder } => commands::completions::manual(&folder),
        Command::Export(arguments) => commands::export::export(&arguments),
        Command::Verifier => isolation::serve(),
        Command::ModelChecker { seconds, bytes } => isolation::watched::serve(seconds, bytes),
    }
}
