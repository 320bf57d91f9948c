//! What a name means: a local, a variable of the block, a global constant or an enumerator.

use std::rc::Rc;
use std::sync::{Arc, OnceLock};

use bumpless_model::declaration::{GlobalConstants, TypeDeclaration, TypeDefinition};
use bumpless_model::st::Name;
use bumpless_model::{Catalog, DataType, Declaration, Scope, Span, Value};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::build::{self, number};
use super::declare::Declared;
use super::instance::Instance;
use super::operand::{Operand, Reference};
use super::{Lowered, Lowering, Reported};
use crate::ir::Scalar;
use crate::problem;

/// Namesakes, by their name in lower case.
type Index<T> = FxHashMap<String, Vec<T>>;

/// What all lowerings with one catalog share.
#[derive(Default)]
pub(crate) struct Globals {
    pub(super) types: Mutex<Index<(Arc<TypeDeclaration>, Arc<Value>)>>,
    /// The initial values of structs and enums, by the address of their type.
    pub(super) defaults: Mutex<FxHashMap<usize, Arc<Value>>>,
    values: Mutex<FxHashMap<(usize, usize), Arc<Value>>>,
    directory: OnceLock<Directory>,
}

#[derive(Default)]
struct Directory {
    constants: Index<(Arc<GlobalConstants>, usize)>,
    /// The built-in lists in a package, whose names must not hide a project's.
    need_import: Vec<Arc<GlobalConstants>>,
    enumerators: Index<Arc<TypeDeclaration>>,
}

impl Directory {
    fn new(catalog: &Catalog) -> Self {
        let mut this = Self::default();
        let groups = catalog.builtin_constants();
        this.need_import
            .extend(groups.iter().filter(|group| !group.scope.package.is_empty()).cloned());
        let builtin: Vec<_> = groups.into_iter().map(Declaration::Constants).collect();
        for declaration in catalog.declarations().chain(&builtin) {
            match declaration {
                Declaration::Constants(group) => {
                    for (index, constant) in group.constants.iter().enumerate() {
                        let namesakes =
                            this.constants.entry(constant.name.text.to_ascii_lowercase());
                        namesakes.or_default().push((group.clone(), index));
                    }
                }
                Declaration::DataType(declaration) => {
                    let TypeDefinition::Enum(enumerators) = &declaration.definition else {
                        continue;
                    };
                    for (name, _) in enumerators {
                        let namesakes = this.enumerators.entry(name.text.to_ascii_lowercase());
                        namesakes.or_default().push(declaration.clone());
                    }
                }
                _ => {}
            }
        }
        this
    }
}

/// A name in another letter case matches only if there is no exact match.
#[derive(Clone, Default)]
pub(super) struct Table(Index<(String, Reference)>);

impl Table {
    /// Returns false, and keeps the first, if the name is there already.
    pub fn insert(&mut self, name: &str, reference: Reference) -> bool {
        let namesakes = self.0.entry(name.to_ascii_lowercase()).or_default();
        let is_new = namesakes.iter().all(|(own, _)| own != name);
        if is_new {
            namesakes.push((name.to_owned(), reference));
        }
        is_new
    }

    pub fn get(&self, name: &str) -> Option<&Reference> {
        let namesakes = self.0.get(&name.to_ascii_lowercase())?;
        let exact = namesakes.iter().find(|(own, _)| own == name);
        exact.or(namesakes.first()).map(|(_, reference)| reference)
    }
}

/// The surroundings of the text that is being lowered.
pub(super) struct Names {
    pub scope: Arc<Scope>,
    pub instance: Option<Rc<Instance>>,
    pub locals: Table,
    pub guard: Option<Guard>,
    pub constants_only: bool,
    /// A parameter must fit its pin, where an algorithm would get a warning.
    pub strict: bool,
}

/// In a guard, event inputs are BOOLs.
pub(super) struct Guard {
    pub valid_event: Option<usize>,
    pub named_events: Vec<usize>,
}

impl Names {
    pub fn new(scope: Arc<Scope>) -> Self {
        let locals = Table::default();
        Self { scope, instance: None, locals, guard: None, constants_only: false, strict: false }
    }

    pub fn inside(instance: &Rc<Instance>) -> Self {
        Self { instance: Some(instance.clone()), ..Self::new(instance.block.scope.clone()) }
    }

    /// `path` may have dots, as in `Adapter.PIN`, `Inner.Q` and `THIS.x`.
    pub fn find(&self, path: &str) -> Option<&Reference> {
        let members = self.instance.as_ref().map(|instance| &instance.members);
        match path.split_once('.') {
            Some((this, member)) if this.eq_ignore_ascii_case("THIS") => members?.get(member),
            _ => self.locals.get(path).or_else(|| members?.get(path)),
        }
    }
}

/// The rank of a declaration that is neither imported nor in the same package.
const UNRELATED: usize = 5;

/// How well a declaration answers to a qualifier, which may be empty. Lower is better.
fn rank(own: &Scope, holder: &Name, member: &str, qualifier: &str, scope: &Scope) -> Option<usize> {
    let package = &own.package;
    let full =
        if package.is_empty() { holder.text.clone() } else { format!("{package}::{holder}") };
    let names_it =
        [&full, &holder.text, package].iter().any(|own| own.eq_ignore_ascii_case(qualifier));
    let imports = |name: String| scope.imports.iter().any(|own| own.eq_ignore_ascii_case(&name));
    let reasons: [bool; UNRELATED + 1] = [
        full.eq_ignore_ascii_case(qualifier),
        imports(format!("{full}::{member}")) || imports(format!("{package}::{member}")),
        imports(format!("{full}::*")) || imports(full.clone()),
        package.eq_ignore_ascii_case(&scope.package),
        imports(format!("{package}::*")),
        true,
    ];
    reasons.iter().position(|holds| *holds).filter(|_| qualifier.is_empty() || names_it)
}

fn best<T>(candidates: Option<&Vec<T>>, rank: impl Fn(&T) -> Option<usize>) -> Vec<&T> {
    let ranked = || candidates.into_iter().flatten().filter_map(|own| Some((rank(own)?, own)));
    let least = ranked().map(|(rank, _)| rank).min();
    ranked().filter(|(rank, _)| Some(*rank) == least).map(|(_, own)| own).collect()
}

pub(super) fn enumerator(data_type: &DataType, name: &str) -> Option<Operand> {
    let DataType::Enum(enumeration) = data_type else { return None };
    let found = crate::signature::position(&enumeration.enumerators, name, |(own, _)| own)?;
    Some(Operand::typed(data_type, number(Scalar::I32, enumeration.enumerators[found].1.into())))
}

impl Lowering<'_> {
    pub(super) fn bind(&mut self, name: &Name, reference: Reference) {
        if !self.names.locals.insert(&name.text, reference) {
            self.report_at(problem::DUPLICATE, &name.span, format!("{name} is declared twice"));
        }
    }

    /// `hint` is the type that is expected, whose enumerators need no prefix.
    pub(super) fn look_up(
        &mut self,
        path: &str,
        hint: Option<&DataType>,
    ) -> Lowered<Option<Reference>> {
        match self.names.find(path).cloned() {
            Some(Reference::Broken) => return Err(Reported),
            Some(found @ Reference::Value(_)) => return Ok(Some(found)),
            Some(_) if self.names.constants_only => {
                return self.fail(problem::NOT_CONSTANT, format!("{path} is not a constant"));
            }
            Some(found) => return Ok(Some(found)),
            None => {}
        }
        if let (Some(guard), Some(instance)) = (&mut self.names.guard, &self.names.instance)
            && let Some(event) = instance.signature.event_input(path)
        {
            guard.named_events.push(event);
            let holds = if guard.valid_event == Some(event) { build::TRUE } else { build::FALSE };
            return Ok(Some(Reference::Value(Operand::boolean(holds))));
        }
        Ok(match hint.and_then(|hint| enumerator(hint, path)) {
            Some(found) => Some(found),
            None => self.global(&path.replace('.', "::"))?,
        }
        .map(Reference::Value))
    }

    fn global(&mut self, path: &str) -> Lowered<Option<Operand>> {
        let globals = self.globals;
        let directory = globals.directory.get_or_init(|| Directory::new(self.catalog));
        let (qualifier, simple) = path.rsplit_once("::").unwrap_or(("", path));
        let (key, scope) = (simple.to_ascii_lowercase(), self.names.scope.clone());
        let rank = |own: &Scope, holder: &Name| rank(own, holder, simple, qualifier, &scope);
        let mut values = Vec::new();
        let mut constants = best(directory.constants.get(&key), |(own, _)| {
            let is_hidden = qualifier.is_empty()
                && directory.need_import.iter().any(|group| Arc::ptr_eq(group, own));
            rank(&own.scope, &own.name).filter(|rank| !is_hidden || *rank != UNRELATED)
        });
        if constants.iter().any(|(own, index)| own.constants[*index].name.text == simple) {
            constants.retain(|(own, index)| own.constants[*index].name.text == simple);
        }
        for (group, index) in constants {
            values.push((self.global_constant(group, *index)?, &group.name.text));
        }
        if values.is_empty() {
            for own in best(directory.enumerators.get(&key), |own| rank(&own.scope, &own.name)) {
                let data_type = self.declared_type(own)?.data_type.clone();
                let value = enumerator(&data_type, simple).and_then(|found| found.value());
                values.extend(value.map(|value| (value, &own.name.text)));
            }
        }
        if values.iter().any(|(value, _)| *value != values[0].0) {
            let mut holders: Vec<_> = values.iter().map(|(_, holder)| holder.as_str()).collect();
            holders.sort_unstable();
            let message = format!("{path} has different values in {}", holders.join(" and "));
            return self.fail(problem::AMBIGUOUS, message);
        }
        Ok(values.pop().map(|(value, _)| Operand::of(value)))
    }

    fn global_constant(
        &mut self,
        group: &Arc<GlobalConstants>,
        index: usize,
    ) -> Lowered<Arc<Value>> {
        let (variable, key) = (&group.constants[index], (Arc::as_ptr(group).addr(), index));
        if let Some(known) = self.globals.values.lock().get(&key) {
            return Ok(known.clone());
        }
        let names = Self::names_in(group);
        let value =
            self.within(format!("{key:?}"), &variable.name, names, |this| this.concrete(variable))?;
        self.globals.values.lock().insert(key, value.clone());
        Ok(value)
    }

    /// A constant sees those of its own list first.
    fn names_in(group: &GlobalConstants) -> Names {
        let mut scope = Scope::clone(&group.scope);
        let package =
            if scope.package.is_empty() { String::new() } else { format!("{}::", scope.package) };
        scope.imports.push(format!("{package}{}::*", group.name));
        Names::new(scope.into())
    }

    pub(crate) fn check_constants(&mut self, group: &GlobalConstants) {
        self.names = Self::names_in(group);
        for variable in &group.constants {
            let reference = match self.concrete(variable) {
                Ok(value) => Reference::Value(Operand::of(value)),
                Err(Reported) => Reference::Broken,
            };
            self.bind(&variable.name, reference);
        }
    }

    /// Whether a name is that of an inner block's type rather than of a data type.
    pub(super) fn is_block_type(&self, name: &Name) -> bool {
        let (name, scope) = (Name::new(&name.text, Span::default()), &self.names.scope);
        Declared::builtin(&name.text).is_none()
            && self.catalog.data_type(&name, scope).is_err()
            && self.catalog.block(&name, scope).is_ok()
    }
}
