//! The standard function blocks.
//!
//! They are source text in `blocks/`, with one template for each family of types. A type is
//! generated and parsed when it is first asked for, so start-up pays only for those in use.

#![forbid(unsafe_code)]

mod declare;
mod pattern;
#[cfg(test)]
mod reference;
mod template;

use std::sync::{Arc, LazyLock, OnceLock};

use bumpless_model::catalog::Builtins;
use bumpless_model::command::TypeKind;
use bumpless_model::declaration::{Function, GlobalConstants};
use bumpless_model::{Catalog, Declaration, Scope};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::declare::{Subject, declare};
use crate::pattern::{Argument, Member};
use crate::template::{FAMILIES, Family};

/// Families have more members than are worth keeping, so the cache starts afresh at this size.
const CACHED_TYPES: usize = 4096;

/// The functions that share their simple name with a block, and so are known by their package.
const NAMESAKES: [&str; 1] = ["signalprocessing::SCALE"];

/// The built-in types. All callers share one cache.
pub fn builtins() -> Arc<dyn Builtins> {
    static LIBRARY: LazyLock<Arc<Library>> = LazyLock::new(Arc::default);
    LIBRARY.clone()
}

#[derive(Default)]
struct Library {
    /// By lower-case name.
    cache: Mutex<FxHashMap<String, Entry>>,
    constants: OnceLock<Vec<Arc<GlobalConstants>>>,
}

struct Entry {
    /// The data type that the block was made for. Its name may mean another one next time.
    subject: Option<Subject>,
    declaration: Declaration,
}

impl Library {
    fn cached(&self, key: &str, subject: Option<&Subject>) -> Option<Declaration> {
        let cache = self.cache.lock();
        let entry = cache.get(key)?;
        let is_current =
            entry.subject.as_ref().is_none_or(|own| subject.is_some_and(|s| s.is(own)));
        is_current.then(|| entry.declaration.clone())
    }

    fn generate(
        &self,
        family: &Family,
        member: &Member,
        subject: Option<Subject>,
    ) -> Option<Declaration> {
        let key = member.name.to_ascii_lowercase();
        if let Some(declaration) = self.cached(&key, subject.as_ref()) {
            return Some(declaration);
        }
        let declaration = declare(family, member, subject.as_ref())
            .inspect_err(|cause| log::error!("cannot generate the type {}: {cause}", member.name))
            .ok()?;
        let mut cache = self.cache.lock();
        if cache.len() >= CACHED_TYPES {
            cache.clear();
        }
        cache.insert(key, Entry { subject, declaration: declaration.clone() });
        Some(declaration)
    }
}

impl Builtins for Library {
    fn find(&self, name: &str, catalog: &Catalog, scope: &Scope) -> Option<Declaration> {
        let imported = NAMESAKES.into_iter().find(|function| is_imported(function, name, scope));
        let name = imported.unwrap_or(name);
        if let Some(declaration) = self.cached(&name.to_ascii_lowercase(), None) {
            return Some(declaration);
        }
        let (family, member) =
            FAMILIES.iter().find_map(|family| Some((family, family.pattern.member(name)?)))?;
        let subject = match member.arguments.last() {
            Some((_, Argument::DataType { name, structured })) => {
                Some(Subject::find(name, *structured, catalog, scope)?)
            }
            _ => None,
        };
        self.generate(family, &member, subject)
    }

    fn namesake_function(&self, name: &str) -> Option<Arc<Function>> {
        let qualified =
            NAMESAKES.into_iter().find(|function| package_of(function, name).is_some())?;
        match self.find(qualified, &Catalog::default(), &Scope::default())? {
            Declaration::Function(function) => Some(function),
            _ => None,
        }
    }

    fn names(&self, kind: TypeKind) -> Vec<String> {
        let mut names: Vec<_> = usual_members(kind).map(|(_, member)| member.name).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    fn constants(&self) -> Vec<Arc<GlobalConstants>> {
        let generate = |(family, member)| match self.generate(family, &member, None)? {
            Declaration::Constants(constants) => Some(constants),
            _ => None,
        };
        self.constants
            .get_or_init(|| usual_members(TypeKind::Constants).filter_map(generate).collect())
            .clone()
    }
}

/// The package of `qualified`, if its simple name is `name`.
fn package_of<'a>(qualified: &'a str, name: &str) -> Option<&'a str> {
    let (package, simple) = qualified.rsplit_once("::")?;
    simple.eq_ignore_ascii_case(name).then_some(package)
}

fn is_imported(function: &str, name: &str, scope: &Scope) -> bool {
    let Some(package) = package_of(function, name) else { return false };
    let imported_package = |import| package_of(import, name).or_else(|| package_of(import, "*"));
    let mut packages = scope.imports.iter().filter_map(|import| imported_package(import));
    packages.any(|own| own.eq_ignore_ascii_case(package) || package_of(own, package).is_some())
}

fn usual_members(kind: TypeKind) -> impl Iterator<Item = (&'static Family, Member)> {
    let families = FAMILIES.iter().filter(move |family| family.kind() == kind);
    families.flat_map(|family| {
        family.pattern.usual_members().into_iter().map(move |member| (family, member))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_listed_type_parses_under_its_own_name() {
        let kinds = [TypeKind::Block, TypeKind::Adapter, TypeKind::DataType, TypeKind::Constants];
        let failure = |(family, member): (&Family, Member)| match declare(family, &member, None) {
            Ok(declaration) if member.name.ends_with(&declaration.name().text) => None,
            Ok(declaration) => {
                Some(format!("{} is declared as {}", member.name, declaration.name()))
            }
            Err(cause) => Some(format!("{}: {cause}", member.name)),
        };
        let failures: Vec<_> =
            kinds.into_iter().flat_map(usual_members).filter_map(failure).collect();
        assert!(failures.is_empty(), "{}", failures.join("\n"));
    }
}
