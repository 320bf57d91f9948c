//! `bumpless export`

use std::path::PathBuf;

use bumpless_model::{Diagnostic, Span};
use bumpless_verifier::codes::CANNOT_EXPORT;
use clap::{Args, ValueEnum};

use crate::arguments::Libraries;
use crate::cases;
use crate::commands::verify::{Claims, task};
use crate::exit::{Exit, Failure, Outcome};
use crate::output;

#[derive(Args)]
pub struct Arguments {
    #[arg(value_enum)]
    pub form: Form,
    /// A project folder, or a project.ron, .sys or .fboot file
    pub project: PathBuf,
    #[command(flatten)]
    pub libraries: Libraries,
    /// Export this one of the project's devices
    #[arg(long, value_name = "NAME")]
    pub device: Option<String>,
    #[command(flatten)]
    pub claims: Claims,
    /// Write to this file instead of standard output
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Form {
    /// A model in the PRISM language
    Prism,
    /// The GR-TNCES net, as JSON
    Net,
    /// The same net, as an SVG drawing
    Drawing,
}

pub fn export(arguments: &Arguments) -> Outcome {
    let (project, mut lineages) = cases::lineages(
        &arguments.project,
        &[],
        &arguments.libraries.types.folders,
        &arguments.libraries.plugins,
    )?;
    output::diagnostics(&project.warnings);
    let names: Vec<_> = lineages.iter().map(|own| own.device.clone()).collect();
    lineages.retain(|own| arguments.device.as_ref().is_none_or(|name| own.device == *name));
    if lineages.len() != 1 {
        return Err(Failure::usage(
            "an export is of one device",
            format!("give --device one of these: {}", names.join(", ")),
        ));
    }
    arguments.claims.add_to(&mut lineages)?;
    let mut warnings = Vec::new();
    let task = task(&lineages[0], &mut warnings)?;
    if task.is_coordinated() {
        let help = "export a project without `coordination`";
        return Err(Failure::usage("an export cannot hold the decisions between devices", help));
    }
    output::diagnostics(&warnings);
    let text = match arguments.form {
        Form::Prism => task.to_prism(),
        Form::Net => task
            .to_net()
            .and_then(|own| serde_json::to_string_pretty(&own).map_err(|error| error.to_string())),
        Form::Drawing => task.to_net().map(|own| bumpless_verifier::drawing(&own)),
    };
    let text = text.map_err(|why| {
        let error = Diagnostic::error(
            CANNOT_EXPORT,
            &Span::default(),
            format!("this cannot be exported: {why}"),
        );
        Failure { exit: Exit::Inconclusive, diagnostics: vec![error] }
    })?;
    match &arguments.output {
        Some(path) => std::fs::write(path, format!("{}\n", text.trim_end())).map_err(|error| {
            Failure::system(&format!("cannot write {}", path.display()), &error)
        })?,
        None => _ = output::line(text.trim_end()),
    }
    Ok(Exit::Done)
}
