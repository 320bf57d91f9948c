//! Finding a declaration by name, among a project's types and the built-in ones.
//!
//! # Rules
//! - Letter case does not matter. `a::b::T`, `a__b__T` and `a.b.T` are one name, and a `#hash`
//!   after it is ignored.
//! - Among namesakes the best match wins: the named package, then an import, then the scope's own
//!   package, then no package, then any. Equally good ones that differ are an error.
//! - A project's block type wins over a built-in if it has a body, except for the timers.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::block::{BlockType, Body, ENGINE_SERVICES};
use crate::command::TypeKind;
use crate::declaration::{
    AdapterType, Declaration, Function, GlobalConstants, Scope, TypeDeclaration,
};
use crate::diagnostic::Diagnostic;
use crate::st::Name;

pub const UNKNOWN_TYPE: &str = "E0201";
pub const AMBIGUOUS_TYPE: &str = "E0202";
pub const UNREADABLE_TYPE: &str = "E0203";

/// The types that need no file.
pub trait Builtins: Send + Sync {
    /// `name` has no package of its own, though a data type inside it may (`F_MOVE_1geo::Point`).
    /// `catalog` and `scope` serve to look such a type up.
    fn find(&self, name: &str, catalog: &Catalog, scope: &Scope) -> Option<Declaration>;
    /// The function of a name for which `find` gives a block type.
    fn namesake_function(&self, _name: &str) -> Option<Arc<Function>> {
        None
    }
    /// The names of one kind. An endless family lists its usual members.
    fn names(&self, kind: TypeKind) -> Vec<String>;
    fn constants(&self) -> Vec<Arc<GlobalConstants>>;
}

/// A type file with errors, known by the name that it probably declares.
#[derive(Clone, Debug)]
pub struct Unreadable {
    pub name: String,
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Clone, Default)]
pub struct Catalog {
    /// By lower-case name without package.
    declared: FxHashMap<String, Vec<Declaration>>,
    unreadable: FxHashMap<String, Vec<Diagnostic>>,
    builtins: Option<Arc<dyn Builtins>>,
}

impl Catalog {
    pub fn new(builtins: Arc<dyn Builtins>) -> Self {
        Self { builtins: Some(builtins), ..Self::default() }
    }

    pub fn add(&mut self, declarations: impl IntoIterator<Item = Declaration>) {
        for declaration in declarations {
            let key = declaration.name().text.to_ascii_lowercase();
            let namesakes = self.declared.entry(key).or_default();
            if !namesakes.contains(&declaration) {
                namesakes.push(declaration);
            }
        }
    }

    /// Using one of these names is then an error, rather than a silent use of a built-in.
    pub fn add_unreadable(&mut self, files: impl IntoIterator<Item = Unreadable>) {
        let entry = |file: Unreadable| (file.name.to_ascii_lowercase(), file.diagnostics);
        self.unreadable.extend(files.into_iter().map(entry));
    }

    /// A block or sub-application type, or a function in its form as a block.
    pub fn block(&self, name: &Name, scope: &Scope) -> Result<Arc<BlockType>, Diagnostic> {
        let pick = |declaration: &Declaration| match declaration {
            Declaration::Block(block) => Some(block.clone()),
            Declaration::Function(function) => Some(Arc::new(BlockType::from_function(function))),
            _ => None,
        };
        let builtin = self.builtin(name, scope, pick);
        let is_native = |block: &BlockType| ENGINE_SERVICES.map(Some).contains(&block.service());
        if let Some(timer) = builtin.as_ref().filter(|block| is_native(block)) {
            return Ok(timer.clone());
        }
        match (self.declared(name, scope, pick)?, builtin) {
            (Some(own), Some(builtin)) if !has_behaviour(&own) => Ok(builtin),
            (Some(found), _) | (None, Some(found)) => Ok(found),
            (None, None) => Err(unknown("block type", name)),
        }
    }

    pub fn adapter(&self, name: &Name, scope: &Scope) -> Result<Arc<AdapterType>, Diagnostic> {
        self.find("adapter type", name, scope, |declaration| match declaration {
            Declaration::Adapter(adapter) => Some(adapter.clone()),
            _ => None,
        })
    }

    pub fn data_type(
        &self,
        name: &Name,
        scope: &Scope,
    ) -> Result<Arc<TypeDeclaration>, Diagnostic> {
        self.find("data type", name, scope, |declaration| match declaration {
            Declaration::DataType(data_type) => Some(data_type.clone()),
            _ => None,
        })
    }

    pub fn function(&self, name: &Name, scope: &Scope) -> Result<Arc<Function>, Diagnostic> {
        let pick = |declaration: &Declaration| match declaration {
            Declaration::Function(function) => Some(function.clone()),
            _ => None,
        };
        let namesake = || self.builtins.as_ref()?.namesake_function(&name.text);
        let found = self.declared(name, scope, pick)?.or_else(|| self.builtin(name, scope, pick));
        found.or_else(namesake).ok_or_else(|| unknown("function", name))
    }

    pub fn constants(
        &self,
        name: &Name,
        scope: &Scope,
    ) -> Result<Arc<GlobalConstants>, Diagnostic> {
        self.find("list of constants", name, scope, |declaration| match declaration {
            Declaration::Constants(constants) => Some(constants.clone()),
            _ => None,
        })
    }

    /// The project's own declarations, in no particular order.
    pub fn declarations(&self) -> impl Iterator<Item = &Declaration> {
        self.declared.values().flatten()
    }

    pub fn builtin_constants(&self) -> Vec<Arc<GlobalConstants>> {
        self.builtins.as_ref().map(|builtins| builtins.constants()).unwrap_or_default()
    }

    /// Sorted, and each name once.
    pub fn names(&self, kind: TypeKind) -> Vec<String> {
        let own = self.declarations().filter(|declaration| {
            kind == match declaration {
                Declaration::Block(_) | Declaration::Function(_) => TypeKind::Block,
                Declaration::Adapter(_) => TypeKind::Adapter,
                Declaration::DataType(_) => TypeKind::DataType,
                Declaration::Constants(_) => TypeKind::Constants,
            }
        });
        let builtin = self.builtins.iter().flat_map(|builtins| builtins.names(kind));
        let mut names: Vec<_> = own.map(Declaration::qualified_name).chain(builtin).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    fn find<T>(
        &self,
        what: &str,
        name: &Name,
        scope: &Scope,
        pick: impl Fn(&Declaration) -> Option<T> + Copy,
    ) -> Result<T, Diagnostic> {
        let found = self.declared(name, scope, pick)?.or_else(|| self.builtin(name, scope, pick));
        found.ok_or_else(|| unknown(what, name))
    }

    fn builtin<T>(
        &self,
        name: &Name,
        scope: &Scope,
        pick: impl Fn(&Declaration) -> Option<T>,
    ) -> Option<T> {
        let builtins = self.builtins.as_ref()?;
        let mut readings = readings(&name.text).into_iter();
        readings.find_map(|(_, simple)| pick(&builtins.find(&simple, self, scope)?))
    }

    fn declared<T>(
        &self,
        name: &Name,
        scope: &Scope,
        pick: impl Fn(&Declaration) -> Option<T>,
    ) -> Result<Option<T>, Diagnostic> {
        for (package, simple) in readings(&name.text) {
            let key = simple.to_ascii_lowercase();
            let namesakes = self.declared.get(&key).into_iter().flatten();
            let mut ranked: Vec<_> = namesakes
                .filter_map(|own| Some((rank(own, &package, scope)?, own, pick(own)?)))
                .collect();
            let best = ranked.iter().map(|(rank, ..)| *rank).min();
            ranked.retain(|(rank, ..)| Some(*rank) == best);
            if ranked.len() > 1 {
                return Err(ambiguous(name, ranked.iter().map(|(_, own, _)| *own)));
            }
            if let Some((.., found)) = ranked.pop() {
                return Ok(Some(found));
            }
            if let Some(cause) = self.unreadable.get(&key).and_then(|errors| errors.first()) {
                let message = format!("the file of type {name} has errors: {cause}");
                let error = Diagnostic::error(UNREADABLE_TYPE, &name.span, message);
                return Err(error.help("correct that file; `bumpless check` lists its errors"));
            }
        }
        Ok(None)
    }
}

/// False for an interface alone, and for algorithms that are all in a foreign language.
fn has_behaviour(block: &BlockType) -> bool {
    match &block.body {
        Body::Service { .. } => block.service().is_some(),
        Body::Composite(network) => !network.blocks.is_empty() || !network.connections.is_empty(),
        Body::Basic(internals, _)
        | Body::Simple(internals, _)
        | Body::Reconfigurable(internals, _) => {
            let algorithms = &internals.algorithms;
            algorithms.is_empty() || algorithms.iter().any(|a| a.foreign_language.is_none())
        }
        Body::SubApplication(_) | Body::Function(_) => true,
    }
}

/// The ways to split a name into package and simple name, longest simple name first.
fn readings(name: &str) -> Vec<(String, String)> {
    let name = name.split('#').next().unwrap_or(name).trim();
    let mut readings = vec![(String::new(), name.to_owned())];
    let spelled_out = name.replace("__", "::").replace('.', "::");
    if spelled_out != name {
        readings.push((String::new(), spelled_out.clone()));
    }
    // No real package is deeper, and the bound keeps a hostile name from costing quadratic time.
    let cuts = spelled_out.match_indices("::").take(16);
    readings.extend(cuts.map(|(at, _)| (spelled_out[..at].into(), spelled_out[at + 2..].into())));
    readings
}

/// Lower is better; `None` if the declaration cannot be meant.
fn rank(declaration: &Declaration, named_package: &str, scope: &Scope) -> Option<u8> {
    let package = &declaration.scope().package;
    if !named_package.is_empty() {
        let matches = package.eq_ignore_ascii_case(named_package);
        return if matches { Some(0) } else { package.is_empty().then_some(1) };
    }
    let imports = |name: &str| scope.imports.iter().any(|i| i.eq_ignore_ascii_case(name));
    let reasons = [
        imports(&declaration.qualified_name()),
        package.eq_ignore_ascii_case(&scope.package),
        imports(&format!("{package}::*")),
        package.is_empty(),
        true,
    ];
    reasons.iter().position(|&holds| holds).map(|rank| rank as u8)
}

fn unknown(what: &str, name: &Name) -> Diagnostic {
    Diagnostic::error(UNKNOWN_TYPE, &name.span, format!("unknown {what} {name}"))
        .help("check the spelling, or add the folder that declares it with --types")
}

fn ambiguous<'a>(name: &Name, candidates: impl Iterator<Item = &'a Declaration>) -> Diagnostic {
    let place = |candidate: &Declaration| match candidate.name().span.location() {
        Some(location) => location.to_string(),
        None => candidate.qualified_name(),
    };
    let mut places: Vec<_> = candidates.map(place).collect();
    places.sort_unstable();
    let message = format!("type {name} is declared more than once: {}", places.join(" and "));
    Diagnostic::error(AMBIGUOUS_TYPE, &name.span, message)
        .help("remove all but one, or put them in different packages and name the package")
}
