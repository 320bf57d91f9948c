//! The free variables of each device, and what their values make of its conditions.

use std::collections::HashSet;

use bumpless_model::Diagnostic;
use bumpless_model::coordination::{CoordinationSpec, Stance};
use bumpless_model::st::{BinaryOperator, Expression, ValueText};

use super::BAD_PROPERTY;
use super::formula::{Atom, Formula, compare};

/// The most valuations of one device's variables.
const MAX_VALUATIONS: usize = 1 << 18;

struct Variable {
    name: String,
    is_flag: bool,
    comparisons: Vec<(BinaryOperator, f64)>,
    /// A property reads it.
    is_observed: bool,
}

impl Variable {
    /// One value for each outcome that its comparisons can have together.
    fn samples(&self) -> Vec<f64> {
        if self.is_flag {
            return vec![0.0, 1.0];
        }
        let mut constants: Vec<_> = self.comparisons.iter().map(|(_, own)| *own).collect();
        constants.sort_by(f64::total_cmp);
        let between = constants.windows(2).map(|pair| pair[0].midpoint(pair[1]));
        let beyond = constants
            .first()
            .map(|own| own - 1.0)
            .into_iter()
            .chain(constants.last().map(|own| own + 1.0));
        let outcome = |value: f64| -> Vec<_> {
            self.comparisons.iter().map(|(operator, own)| compare(value, *operator, *own)).collect()
        };
        let mut seen = HashSet::new();
        let all = constants.iter().copied().chain(beyond).chain(between);
        all.filter(|value| seen.insert(outcome(*value))).collect()
    }
}

/// What a valuation of a device's variables comes to.
pub(super) struct Outlook {
    values: Vec<f64>,
    /// The modes that are called for and affordable.
    pub open: u64,
    pub stance: Stance,
}

pub(super) struct World<'a> {
    spec: &'a CoordinationSpec,
    /// By agent.
    variables: Vec<Vec<Variable>>,
    /// By agent and mode: whether it is open, and whether the device can enter it.
    modes: Vec<Vec<[Formula; 2]>>,
    /// Each with its premise and its claim.
    pub properties: Vec<[Formula; 2]>,
    /// A term that counts as free though it may not be.
    pub inexact: Option<String>,
    errors: Vec<Diagnostic>,
}

fn both(operator: BinaryOperator, left: Formula, right: Formula) -> Formula {
    Formula::Binary(operator, left.into(), right.into())
}

impl<'a> World<'a> {
    pub fn new(spec: &'a CoordinationSpec) -> Result<Self, Vec<Diagnostic>> {
        let variables = spec.agents.iter().map(|_| Vec::new()).collect();
        let (modes, properties, errors) = Default::default();
        let mut world = Self { spec, variables, modes, properties, inexact: None, errors };
        for (agent, own) in spec.agents.iter().enumerate() {
            let modes = (0..own.modes.len()).map(|mode| world.mode(agent, mode)).collect();
            world.modes.push(modes);
        }
        for property in &spec.properties {
            let formulas = [property.premise.as_ref(), Some(&property.claim)].map(|text| {
                let expression = text.and_then(|own| own.expression.as_ref().ok());
                expression.map_or(Formula::Constant(true), |own| {
                    Formula::new(own, &mut |atom, whole| world.observe(atom, whole))
                })
            });
            world.properties.push(formulas);
        }
        if world.errors.is_empty() { Ok(world) } else { Err(world.errors) }
    }

    fn variable(
        &mut self,
        agent: usize,
        name: String,
        comparison: Option<(BinaryOperator, f64)>,
    ) -> Formula {
        let (variables, is_flag) = (&mut self.variables[agent], comparison.is_none());
        let is_same =
            |own: &Variable| own.name.eq_ignore_ascii_case(&name) && own.is_flag == is_flag;
        let variable = variables.iter().position(is_same).unwrap_or_else(|| {
            variables.push(Variable { name, is_flag, comparisons: Vec::new(), is_observed: false });
            variables.len() - 1
        });
        let (operator, constant) = comparison.unwrap_or((BinaryOperator::Equal, 1.0));
        variables[variable].comparisons.push((operator, constant));
        Formula::Compare { agent, variable, operator, constant }
    }

    fn condition(&mut self, agent: usize, text: &Option<ValueText>) -> Option<Formula> {
        let text = text.as_ref()?;
        let mut count = 0;
        Some(Formula::new(text.expression.as_ref().ok()?, &mut |atom, _| match atom {
            Atom::Flag(path) => self.variable(agent, path, None),
            Atom::Comparison(path, operator, own) => {
                self.variable(agent, path, Some((operator, own)))
            }
            Atom::Other => {
                count += 1;
                self.inexact.get_or_insert_with(|| text.text.clone());
                self.variable(agent, format!("(term {count} of {})", text.text), None)
            }
        }))
    }

    fn mode(&mut self, agent: usize, mode: usize) -> [Formula; 2] {
        use BinaryOperator::{And, Or};
        let own = &self.spec.agents[agent].modes[mode];
        let mut flag = |holds: bool, what: &str, otherwise: bool| match holds {
            true => self.variable(agent, format!("({} {what})", own.name), None),
            false => Formula::Constant(otherwise),
        };
        let was_called = flag(own.until.is_some() && own.when.is_some(), "was called for", false);
        let has_fault = flag(!own.faults.is_empty(), "has its fault", own.is_unconditional());
        let is_affordable = flag(own.memory + own.energy > 0.0, "has its reserves", true);
        let [when, until, requires] =
            [&own.when, &own.until, &own.requires].map(|text| self.condition(agent, text));
        let lasts =
            both(And, was_called, Formula::Not(until.unwrap_or(Formula::Constant(true)).into()));
        let called = both(Or, both(Or, when.unwrap_or(Formula::Constant(false)), lasts), has_fault);
        let able = both(And, requires.unwrap_or(Formula::Constant(true)), is_affordable.clone());
        [both(And, called, is_affordable), able]
    }

    fn observe(&mut self, atom: Atom, whole: &Expression) -> Formula {
        let mut refuse = |message: String, help: &str| {
            self.errors.push(Diagnostic::error(BAD_PROPERTY, &whole.span, message).help(help));
            Formula::Constant(true)
        };
        let (path, comparison) = match atom {
            Atom::Flag(path) => (path, None),
            Atom::Comparison(path, operator, constant) => (path, Some((operator, constant))),
            Atom::Other => {
                let help =
                    "join modes, BOOL variables and comparisons with constants by AND, OR and NOT";
                return refuse("a property cannot have this term".into(), help);
            }
        };
        let (device, rest) = path.split_once('.').unwrap_or_default();
        let devices = &self.spec.rules.agents;
        let Some(agent) = devices.iter().position(|own| own.eq_ignore_ascii_case(device)) else {
            let help = format!("start the path with one of these: {}", devices.join(", "));
            return refuse(format!("no matrix names a device {device}"), &help);
        };
        if let (Some(mode), None) = (self.spec.agents[agent].mode(rest), comparison) {
            return Formula::Mode { agent, mode };
        }
        let is_meant = |own: &&mut Variable| {
            own.name.eq_ignore_ascii_case(rest) && own.is_flag == comparison.is_none()
        };
        let Some(variable) = self.variables[agent].iter_mut().find(is_meant) else {
            let message = format!(
                "{device} has no mode {rest}, and none of its conditions reads that like this"
            );
            return refuse(message, "write Device.Mode, or Device.Container.Block.PIN");
        };
        variable.is_observed = true;
        self.variable(agent, rest.into(), comparison)
    }

    /// All that differ in what the protocol or a property can see. `None` if there are too many.
    pub fn outlooks(&self, agent: usize) -> Option<Vec<Outlook>> {
        let variables = &self.variables[agent];
        let samples: Vec<_> = variables.iter().map(Variable::samples).collect();
        let count = samples.iter().try_fold(1usize, |all, own| all.checked_mul(own.len()));
        let (mut seen, mut all) = (HashSet::new(), Vec::new());
        for mut valuation in 0..count.filter(|own| *own <= MAX_VALUATIONS)? {
            let mut pick = |own: &Vec<f64>| {
                let value = own[valuation % own.len()];
                valuation /= own.len();
                value
            };
            let values: Vec<_> = samples.iter().map(&mut pick).collect();
            let [open, able] = [0, 1].map(|which| {
                let holds =
                    |own: &[Formula; 2]| own[which].holds(&|_, at| values[at], &|_, _| false);
                (self.modes[agent].iter().enumerate())
                    .map(|(mode, own)| u64::from(holds(own)) << mode)
                    .sum()
            });
            let observed = variables.iter().zip(&values).filter(|(own, _)| own.is_observed);
            let observed: Vec<_> = observed.map(|(_, value)| value.to_bits()).collect();
            if seen.insert((open, able, observed)) {
                all.push(Outlook {
                    values,
                    open,
                    stance: self.spec.agents[agent].stance(open, able),
                });
            }
        }
        Some(all)
    }

    pub fn holds(&self, formula: &Formula, outlooks: &[&Outlook], modes: &[usize]) -> bool {
        // Every mode is below the base, so that one stands for itself alone.
        let is_in = |agent: usize, mode: usize| match mode {
            0 => modes[agent] == 0,
            _ => self.spec.agents[agent].lineage(modes[agent]).any(|own| own == mode),
        };
        formula.holds(&|agent, variable| outlooks[agent].values[variable], &is_in)
    }

    /// The flags that are set, and the numbers.
    pub fn describe(&self, outlooks: &[&Outlook]) -> Vec<String> {
        let mut lines = Vec::new();
        for ((device, variables), outlook) in
            self.spec.rules.agents.iter().zip(&self.variables).zip(outlooks)
        {
            for (Variable { name, is_flag, .. }, value) in variables.iter().zip(&outlook.values) {
                match is_flag {
                    true if *value == 0.0 => {}
                    true => lines.push(format!("{device}.{name}")),
                    false => lines.push(format!("{device}.{name} = {value}")),
                }
            }
        }
        lines.push("every other BOOL false".into());
        lines
    }

    pub fn variable_names(&self) -> String {
        let devices = self.spec.rules.agents.iter().zip(&self.variables);
        let names = devices
            .flat_map(|(device, all)| all.iter().map(move |own| format!("{device}.{}", own.name)));
        names.take(20).collect::<Vec<_>>().join(", ")
    }
}
