//! Proves a system's properties in every state in which it can settle.
//!
//! The variables that the agents' conditions read are free. Any matrix that can be asked for and
//! agreed may be applied at any time, which covers every order of requests. A state is *settled* if
//! no agent has a request that could succeed.

mod formula;
mod world;

use std::collections::BTreeSet;

use bumpless_model::Diagnostic;
use bumpless_model::coordination::{CoordinationSpec, Matrices, Rules, Stance, UNDECIDED_PROPERTY};
use bumpless_model::report::Verdict;
use serde::Serialize;

use self::world::{Outlook, World};

pub const BAD_PROPERTY: &str = "E1401";
pub const REFUTED: &str = "E1402";
pub const VACUOUS: &str = "W1404";
pub const NEVER_APPLIED: &str = "W1405";
/// The most pairs of a device's mode and a valuation that are looked at.
const MAX_WORK: usize = 50_000_000;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Proof {
    pub properties: Vec<Judgement>,
    pub settled_states: u64,
    #[serde(skip)]
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Judgement {
    pub name: String,
    pub verdict: Verdict,
    /// Its premise never holds.
    pub is_vacuous: bool,
    pub counterexample: Option<Counterexample>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Counterexample {
    /// The matrices that are applied from the start.
    pub matrices: Vec<String>,
    /// What holds from then on.
    pub conditions: Vec<String>,
    /// `Device.Mode`.
    pub modes: Vec<String>,
}

impl Proof {
    pub fn verdict(&self) -> Verdict {
        Verdict::worst(self.properties.iter().map(|own| own.verdict))
    }
}

/// Whether every agent's wish is in force, once all that cannot be agreed has been rejected.
pub fn is_settled(rules: &Rules, stances: &[Stance], in_force: Matrices) -> bool {
    let unable = stances.iter().fold(Matrices::default(), |all, own| all | own.unable);
    let held = stances.iter().fold(Matrices::default(), |all, own| all | own.called & in_force);
    let called = stances.iter().fold(Matrices::default(), |all, own| all | own.called);
    let is_outranked = |matrix: &usize| rules.outranking(*matrix, held).is_some();
    let barred = unable | (called - in_force).iter().filter(is_outranked).collect();
    stances.iter().filter_map(|own| own.wish(rules, in_force, barred)).all(|own| in_force.has(own))
}

/// The agreed modes, by agent, with a shortest way to them.
struct Agreement {
    modes: Vec<usize>,
    /// Which agents have been given a mode at all.
    assigned: Vec<bool>,
    way: Vec<usize>,
}

impl Agreement {
    fn in_force(&self, spec: &CoordinationSpec) -> Matrices {
        spec.agents.iter().enumerate().fold(spec.rules.all(), |all, (agent, own)| {
            let others = own
                .rows
                .iter()
                .filter(|row| !self.assigned[agent] || row.mode != self.modes[agent]);
            all - others.map(|row| row.matrix).collect()
        })
    }
}

/// `None` if there are more than `most`.
fn agreements(spec: &CoordinationSpec, possible: Matrices, most: usize) -> Option<Vec<Agreement>> {
    let count = spec.agents.len();
    let mut all =
        vec![Agreement { modes: vec![0; count], assigned: vec![false; count], way: Vec::new() }];
    let (mut seen, mut next) = (BTreeSet::new(), 0);
    while next < all.len() {
        for matrix in possible.iter() {
            let Agreement { modes, assigned, way } = &all[next];
            let (mut modes, mut assigned) = (modes.clone(), assigned.clone());
            for (agent, own) in spec.agents.iter().enumerate() {
                for row in own.rows.iter().filter(|row| row.matrix == matrix) {
                    (modes[agent], assigned[agent]) = (row.mode, true);
                }
            }
            if seen.insert((modes.clone(), assigned.clone())) {
                let way = way.iter().copied().chain([matrix]).collect();
                all.push(Agreement { modes, assigned, way });
            }
        }
        next += 1;
        (all.len() <= most).then_some(())?;
    }
    Some(all)
}

/// The matrices that some agent can ask for, and that each of their agents can agree to.
fn possible(spec: &CoordinationSpec, outlooks: &[Vec<Outlook>]) -> Matrices {
    let can = |agent: usize, test: &dyn Fn(Stance) -> bool| {
        outlooks[agent].iter().any(|own| test(own.stance))
    };
    let is_possible = |matrix: &usize| {
        let own = &spec.rules.matrices[*matrix];
        own.rows.iter().all(|row| can(row.agent, &|stance| !stance.unable.has(*matrix)))
            && own
                .askers()
                .any(|agent| can(agent, &|stance| (stance.called - stance.unable).has(*matrix)))
    };
    spec.rules.all().iter().filter(is_possible).collect()
}

/// The error names the mistakes in the properties.
pub fn prove(spec: &CoordinationSpec) -> Result<Proof, Vec<Diagnostic>> {
    let world = World::new(spec)?;
    let judgement = |name: &bumpless_model::st::Name| Judgement {
        name: name.text.clone(),
        verdict: Verdict::Holds,
        is_vacuous: true,
        counterexample: None,
    };
    let mut proof = Proof::default();
    proof.properties.extend(spec.properties.iter().map(|own| judgement(&own.name)));
    let is_complete = explore(spec, &world, &mut proof).is_some();
    for (own, property) in proof.properties.iter_mut().zip(&spec.properties) {
        let (name, span) = (&own.name, &property.name.span);
        own.is_vacuous &= is_complete;
        let diagnostic = match &own.counterexample {
            Some(example) => {
                let (matrices, conditions, modes) = (
                    example.matrices.join(", "),
                    example.conditions.join(", "),
                    example.modes.join(", "),
                );
                let story = format!(
                    "after [{matrices}], and with {conditions}, the system settles in {modes}"
                );
                if let Some(term) = &world.inexact {
                    own.verdict = Verdict::Inconclusive;
                    let help = format!(
                        "`{term}` counts as free of all else; compare variables with constants"
                    );
                    Diagnostic::error(
                        UNDECIDED_PROPERTY,
                        span,
                        format!("\"{name}\" may not hold: {story}"),
                    )
                    .help(help)
                } else {
                    own.verdict = Verdict::Refuted;
                    Diagnostic::error(REFUTED, span, format!("\"{name}\" does not hold: {story}"))
                        .help("add a matrix for this case, or change a priority or a condition")
                }
            }
            None if !is_complete => {
                own.verdict = Verdict::Inconclusive;
                Diagnostic::error(
                    UNDECIDED_PROPERTY,
                    span,
                    format!("\"{name}\" has too many states to be judged"),
                )
                .help(format!("the conditions read these: {}", world.variable_names()))
            }
            None if own.is_vacuous => Diagnostic::warning(
                VACUOUS,
                span,
                format!("\"{name}\" holds only because its premise never does"),
            )
            .help("check `whenever`"),
            None => continue,
        };
        proof.diagnostics.push(diagnostic);
    }
    Ok(proof)
}

/// `None` if it is too much.
fn explore(spec: &CoordinationSpec, world: &World<'_>, proof: &mut Proof) -> Option<()> {
    let (rules, agents) = (&spec.rules, spec.agents.len());
    let outlooks: Vec<_> = (0..agents).map(|agent| world.outlooks(agent)).collect::<Option<_>>()?;
    let possible = possible(spec, &outlooks);
    for matrix in (rules.all() - possible).iter() {
        let message = format!("the matrix {} can never be applied", rules.matrices[matrix].name);
        let warning = Diagnostic::warning(NEVER_APPLIED, &spec.spans[matrix], message);
        proof.diagnostics.push(warning.help("check `when` and `requires` of its modes"));
    }
    if spec.properties.is_empty() {
        return Some(());
    }
    let combinations = outlooks.iter().try_fold(1usize, |all, own| all.checked_mul(own.len()))?;
    let most = MAX_WORK / combinations.checked_mul(agents)?.max(MAX_WORK / 100_000);
    let (mut chosen, mut stances) = (Vec::new(), Vec::new());
    for agreement in agreements(spec, possible, most)? {
        let in_force = agreement.in_force(spec);
        for mut combination in 0..combinations {
            chosen.clear();
            for own in &outlooks {
                chosen.push(&own[combination % own.len()]);
                combination /= own.len();
            }
            stances.clear();
            stances.extend(chosen.iter().map(|own| own.stance));
            if is_settled(rules, &stances, in_force) {
                proof.settled_states += 1;
                judge(spec, world, (&agreement, &chosen), proof);
            }
        }
    }
    Some(())
}

fn judge(
    spec: &CoordinationSpec,
    world: &World<'_>,
    (agreement, outlooks): (&Agreement, &[&Outlook]),
    proof: &mut Proof,
) {
    let mode =
        |agent: usize| spec.agents[agent].descend(outlooks[agent].open, agreement.modes[agent]);
    let modes: Vec<_> = (0..spec.agents.len()).map(mode).collect();
    for (own, [premise, claim]) in proof.properties.iter_mut().zip(&world.properties) {
        let holds = |formula| world.holds(formula, outlooks, &modes);
        if own.counterexample.is_some() || !holds(premise) {
            continue;
        }
        own.is_vacuous = false;
        own.counterexample = (!holds(claim)).then(|| Counterexample {
            matrices: agreement
                .way
                .iter()
                .map(|own| spec.rules.matrices[*own].name.to_string())
                .collect(),
            conditions: world.describe(outlooks),
            modes: (spec.rules.agents.iter().zip(&spec.agents).zip(&modes))
                .map(|((device, agent), mode)| format!("{device}.{}", agent.modes[*mode].name))
                .collect(),
        });
    }
}
