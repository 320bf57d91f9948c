//! `bumpless plugin`

mod scaffold;

use std::path::{Path, PathBuf};

use bumpless_access::Client;
use bumpless_field::conformance::{self, Outcome as Result};
use bumpless_model::literal::OneLine;
use bumpless_model::plugin::PluginStatus;
use bumpless_model::report::REPORT_FORMAT;
use clap::{Args, Subcommand, ValueEnum};
use serde_json::json;

use crate::arguments::{Command, Libraries, Login};
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, counted, say};
use crate::project;

#[derive(Subcommand)]
pub enum Plugin {
    /// Make a plugin with a block, a service and a driver, and a project that uses them
    New {
        /// A folder that is empty or does not exist; the plugin takes its name
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        #[arg(long, value_enum, ignore_case = true, default_value = "rust")]
        lang: Language,
    },
    /// Check a library against the plugin contract. This runs its code.
    Test(Test),
    /// Show the plugins of a project, or those that a running device has loaded
    List(List),
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Language {
    Rust,
    C,
}

#[derive(Args)]
pub struct Test {
    /// A .so file
    library: PathBuf,
    /// Also start its drivers as this project configures them, and write 0 to their outputs
    #[arg(long, value_name = "PROJECT")]
    project: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct List {
    /// A project folder, or a project.ron, .sys or .fboot file
    project: Option<PathBuf>,
    #[command(flatten)]
    libraries: Libraries,
    /// Ask the device with this OPC UA server instead
    #[arg(long, value_name = "URL", conflicts_with_all = ["project", "plugins", "folders"])]
    to: Option<String>,
    #[command(flatten)]
    login: Login,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn plugin(command: &Plugin) -> Outcome {
    match command {
        Plugin::New { folder, lang } => scaffold::new(folder, *lang),
        Plugin::Test(arguments) => test(arguments),
        Plugin::List(arguments) => list(arguments),
    }
}

/// Tells the plugin host how to start its children, and the bundled plugins where the store is.
pub fn prepare(command: &Command) {
    let state = match command {
        Command::Run(run) => &run.state,
        Command::PluginHost { state } => state,
        _ => Path::new(".bumpless"),
    };
    bumpless_opcua::keep_credentials_in(state);
    bumpless_field::allow_children(vec!["plugin-host".into(), "--".into(), state.into()]);
}

pub fn host() -> Outcome {
    let served = bumpless_field::serve_as_child(&project::bundled());
    served
        .map(|()| Exit::Done)
        .map_err(|error| Failure::system("only the runtime starts this", &error))
}

fn test(arguments: &Test) -> Outcome {
    let mut drivers = Vec::new();
    if let Some(path) = &arguments.project {
        let (project, diagnostics) =
            bumpless_formats::load_project(path, &[], bumpless_library::builtins());
        drivers.extend(project.ok_or(diagnostics)?.devices.into_iter().flat_map(|own| own.drivers));
    }
    let report = conformance::test(&arguments.library, &drivers).map_err(|error| Failure {
        exit: if arguments.library.is_file() { Exit::Refused } else { Exit::BadInput },
        diagnostics: vec![error],
    })?;
    let findings = || report.subjects.iter().flat_map(|own| &own.findings);
    let [passed, failed, skipped] = [Result::Passed, Result::Failed, Result::Skipped]
        .map(|own| findings().filter(|it| it.outcome == own).count());
    if arguments.json {
        output::json(
            &json!({"format": REPORT_FORMAT, "ok": failed == 0, "plugin": report.plugin, "subjects": report.subjects}),
        );
    } else {
        say!(
            "{} {} loads, and its tables are sound.",
            OneLine(&report.plugin.name),
            OneLine(&report.plugin.version)
        );
        for subject in &report.subjects {
            say!("\n{} {}", subject.kind, OneLine(&subject.name));
            for own in &subject.findings {
                let mark = match own.outcome {
                    Result::Passed => "ok",
                    Result::Failed => "FAILED",
                    Result::Skipped => "skipped",
                };
                let colon = if own.detail.is_empty() { "" } else { ": " };
                say!("  {mark:<9}{}{colon}{}", own.check, OneLine(&own.detail));
            }
        }
        say!(
            "\n{}: {passed} passed, {failed} failed, {skipped} skipped",
            counted(findings().count(), "check")
        );
    }
    Ok(if failed == 0 { Exit::Done } else { Exit::Refused })
}

fn list(List { project, libraries, to, login, json }: &List) -> Outcome {
    let plugins = match to {
        Some(url) => Client::log_in(url, login)?.status()?.plugins,
        None => project::load(project.as_deref(), &libraries.types.folders, &libraries.plugins)?
            .sources
            .plugins
            .status(),
    };
    if *json {
        output::json(&json!({"format": REPORT_FORMAT, "plugins": plugins}));
    } else {
        plugins.iter().for_each(show);
    }
    Ok(Exit::Done)
}

fn show(own: &PluginStatus) {
    let hash = own.hash.as_ref().map_or(String::new(), |hash| format!(", SHA-256 {hash:.12}"));
    let isolated = if own.isolated { ", isolated" } else { "" };
    say!(
        "{}",
        OneLine(format_args!("{} {} ({}{hash}{isolated})", own.name, own.version, own.origin))
    );
    let lists = [
        ("blocks", &own.blocks),
        ("services", &own.services),
        ("drivers", &own.drivers),
        ("layers", &own.layers),
    ];
    for (kind, names) in lists.iter().filter(|(_, names)| !names.is_empty()) {
        say!("  {kind:<10}{}", OneLine(names.join(", ")));
    }
}
