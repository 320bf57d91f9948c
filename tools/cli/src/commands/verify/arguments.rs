//! The flags of `bumpless verify`, and how they add to a project's `verify` section.

use std::path::PathBuf;

use bumpless_model::st::Name;
use bumpless_model::verification::{SafePoint, VerifySpec};
use bumpless_model::{Nanos, Span};
use bumpless_proof::Case;
use bumpless_verifier::Task;
use clap::Args;

use super::sweep::Range;
use crate::arguments::{Libraries, duration};
use crate::cases::Lineage;
use crate::exit::Failure;

#[derive(Args)]
pub struct Arguments {
    /// A project folder, or a project.ron, .sys or .fboot file
    pub project: PathBuf,
    #[command(flatten)]
    pub libraries: Libraries,
    /// Prove the swap from this version too; several are the versions so far, oldest first
    #[arg(long, value_name = "OLD")]
    pub from: Vec<PathBuf>,
    #[command(flatten)]
    pub claims: Claims,
    /// Swap only while this holds in the old version
    #[arg(long, value_name = "CONDITION", requires = "from")]
    pub safe_point: Option<String>,
    /// Work out the probabilities for several values of a parameter, as in Tr=T#1h..T#48h:12
    #[arg(long, value_name = "NAME=FIRST..LAST[:COUNT]")]
    pub sweep: Option<Range>,
    /// Draw the sweep in this SVG file
    #[arg(long, value_name = "FILE", requires = "sweep")]
    pub plot: Option<PathBuf>,
    /// Keep results in this file, and reuse those whose blocks have not changed
    #[arg(long, value_name = "FILE")]
    pub cache: Option<PathBuf>,
    /// Answer "inconclusive" after this long
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    pub time_limit: Option<Nanos>,
    /// Search with every variable of every block
    #[arg(long)]
    pub no_reductions: bool,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Claims {
    /// A formula that is to hold, such as 'AG NOT (RES.A.Q AND RES.B.Q)'
    #[arg(long = "property", value_name = "FORMULA")]
    pub properties: Vec<String>,
    /// Let the environment fire or set this input at any time; PIN=0..9 gives it a range
    #[arg(long, value_name = "PIN[=HOW]")]
    pub free: Vec<String>,
    /// Count only the runs in which this holds again and again
    #[arg(long, value_name = "CONDITION")]
    pub fair: Vec<String>,
    /// Give one of the project's parameters another value
    #[arg(long, value_name = "NAME=VALUE")]
    pub set: Vec<String>,
    /// Let the environment act only while no event is queued
    #[arg(long)]
    pub between_chains: bool,
}

fn name(text: &str) -> Name {
    Name::new(text.trim(), Span::default())
}

/// Those of all versions of a device, the newest last. One that has none gets that of the newest,
/// without its properties.
fn specs(lineage: &mut Lineage) -> impl Iterator<Item = &mut VerifySpec> {
    let newest = lineage.cases.last().and_then(|own| own.new.spec.clone()).unwrap_or_default();
    let bare = VerifySpec { properties: Vec::new(), safe_point: None, ..newest };
    let versions =
        lineage.cases.iter_mut().flat_map(|own| own.old.iter_mut().chain([&mut own.new]));
    versions.map(move |own| own.spec.get_or_insert_with(|| bare.clone()))
}

/// Returns whether any device has the parameter.
pub fn set_parameter(lineages: &mut [Lineage], parameter: &str, value: &str) -> bool {
    let all = lineages.iter_mut().flat_map(specs).flat_map(|own| &mut own.parameters);
    all.filter(|(own, _)| own.is(parameter.trim())).map(|(_, own)| *own = name(value)).count() > 0
}

pub fn no_parameter(parameter: &str) -> Failure {
    Failure::usage(
        format!("the project has no parameter {parameter}"),
        "declare it under `parameters` in its `verify` section",
    )
}

/// Adds something to each device that it names pins of. With a single device, or none that fits, the
/// first gets it, and reports what is wrong with it.
fn add(lineages: &mut [Lineage], change: impl Fn(&mut VerifySpec)) {
    let fits = |lineage: &Lineage| {
        lineage.cases.last().is_some_and(|case| {
            let mut own = Case { old: None, ..case.clone() };
            change(own.new.spec.get_or_insert_default());
            Task::of(&[own], &mut Vec::new()).is_some()
        })
    };
    let mut takes: Vec<_> = lineages.iter().map(|own| lineages.len() > 1 && fits(own)).collect();
    if let (false, Some(first)) = (takes.contains(&true), takes.first_mut()) {
        *first = true;
    }
    lineages
        .iter_mut()
        .zip(takes)
        .filter(|(_, takes)| *takes)
        .flat_map(|(own, _)| specs(own))
        .for_each(change);
}

impl Claims {
    pub fn add_to(&self, lineages: &mut [Lineage]) -> Result<(), Failure> {
        for text in &self.set {
            let (parameter, value) = text.split_once('=').unwrap_or((text, ""));
            set_parameter(lineages, parameter, value)
                .then_some(())
                .ok_or_else(|| no_parameter(parameter))?;
        }
        for text in &self.free {
            let (pin, how) = text.split_once('=').unwrap_or((text, "free"));
            add(lineages, |own| own.inputs.push((name(pin), name(how))));
        }
        self.fair.iter().for_each(|text| add(lineages, |own| own.fair.push(name(text))));
        self.properties
            .iter()
            .for_each(|text| add(lineages, |own| own.properties.push((name(text), name(text)))));
        lineages
            .iter_mut()
            .filter(|_| self.between_chains)
            .flat_map(specs)
            .for_each(|own| own.between_chains = true);
        Ok(())
    }
}

impl Arguments {
    pub fn add_to(&self, lineages: &mut [Lineage]) {
        for case in lineages.iter_mut().filter_map(|own| own.cases.last_mut()) {
            let spec = case.new.spec.get_or_insert_default();
            spec.time_limit = self.time_limit.unwrap_or(spec.time_limit);
            spec.safe_point = self
                .safe_point
                .as_deref()
                .map(name)
                .map(SafePoint::Declared)
                .or(spec.safe_point.take());
        }
    }
}
