//! The plugins of one version of an application.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bumpless_formats::MAX_FILE_SIZE;
use bumpless_model::catalog::Builtins;
use bumpless_model::command::TypeKind;
use bumpless_model::declaration::{Function, GlobalConstants};
use bumpless_model::plugin::{Isolation, PluginFile, PluginSpecs, PluginStatus};
use bumpless_model::{Catalog, Declaration, Diagnostic, Scope, Span};
use bumpless_plugin::{Entry, abi};

use super::Member;
use super::library::{Library, hash};
use super::manifest::Manifest;
use super::native::Refusal;
use crate::{codes, isolation};

/// The layers that the host implements itself.
const OWN_LAYERS: [&str; 3] = ["fbdk", "raw", "loc"];

#[derive(Clone, Default)]
pub struct Plugins {
    members: Vec<Member>,
    folders: Vec<PathBuf>,
}

fn refusal(code: &str, origin: &str, reason: &str, help: &str) -> Diagnostic {
    Diagnostic::error(code, &Span::default(), format!("plugin {origin}: {reason}")).help(help)
}

fn explain(origin: &str, why: Refusal) -> Diagnostic {
    let (code, reason, help) = match why {
        Refusal::Unloadable(reason) => (
            codes::UNLOADABLE,
            reason,
            "build it for this machine, as a shared object against bumpless_plugin.h",
        ),
        Refusal::WrongVersion(version) => (
            codes::WRONG_VERSION,
            format!(
                "it has ABI version {version}, and this runtime has version {}",
                abi::ABI_VERSION
            ),
            "rebuild it against this runtime's bumpless_plugin.h",
        ),
        Refusal::Malformed(reason) => (
            codes::MALFORMED_PLUGIN,
            reason,
            "fill in its tables as bumpless_plugin.h describes them",
        ),
    };
    refusal(code, origin, &reason, help)
}

fn member(origin: &str, library: Result<Arc<Library>, Refusal>) -> Result<Member, Diagnostic> {
    let library = library.map_err(|why| explain(origin, why))?;
    Ok(Member { library, origin: origin.into(), isolation: None })
}

pub fn open_file(file: &Path) -> Result<Member, Diagnostic> {
    let read = || {
        // Opening a pipe that has no writer would never return.
        if !file.metadata()?.is_file() {
            return Err(std::io::Error::other("it is not a file"));
        }
        let mut bytes = Vec::new();
        std::fs::File::open(file)?.take(MAX_FILE_SIZE as u64 + 1).read_to_end(&mut bytes)?;
        let too_large =
            || std::io::Error::other(format!("it is larger than {} MiB", MAX_FILE_SIZE >> 20));
        if bytes.len() > MAX_FILE_SIZE { Err(too_large()) } else { Ok(bytes) }
    };
    let (origin, help) = (file.display().to_string(), "build the plugin, and name its .so file");
    let bytes =
        read().map_err(|why| refusal(codes::UNLOADABLE, &origin, &why.to_string(), help))?;
    member(&origin, Library::open(bytes.into()))
}

/// The `.so` files, in the order of their names.
fn list(folder: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    let listed = folder.read_dir().and_then(|all| all.map(|own| Ok(own?.path())).collect());
    let mut files: Vec<_> = listed.map_err(|error| {
        let (origin, help) = (
            format!("folder {}", folder.display()),
            "name a folder that holds plugins as .so files",
        );
        refusal(codes::UNLOADABLE, &origin, &error.to_string(), help)
    })?;
    files.retain(|file| file.extension().is_some_and(|own| own.eq_ignore_ascii_case("so")));
    files.sort();
    Ok(files)
}

/// Each with its kind, in lower case.
fn offers(manifest: &Manifest) -> Vec<(&'static str, String)> {
    let types = manifest.blocks.iter().chain(&manifest.services).map(|own| ("the type", &own.name));
    let drivers = manifest.drivers.iter().map(|name| ("the driver", name));
    let layers = manifest.layers.iter().map(|(name, _)| ("the layer", name));
    let all = types.chain(drivers).chain(layers).chain([("the plugin", &manifest.name)]);
    all.map(|(kind, name)| (kind, name.to_ascii_lowercase())).collect()
}

impl Plugins {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a plugin that is linked into the program.
    pub fn add_bundled(&mut self, entry: &'static Entry) -> Result<(), Diagnostic> {
        self.add(member("bundled", Library::bundled(entry))?)
    }

    /// Names a folder that [`Plugins::for_project`] reads, anew each time.
    pub fn add_folder(&mut self, folder: &Path) {
        self.folders.push(folder.to_owned());
    }

    /// The bundled plugins, those that the folders hold now, and a project's own, which replace
    /// their namesakes of the folders. Those that are not isolated run from here on, with all the
    /// rights of this process.
    pub fn for_project(
        &self,
        specs: &PluginSpecs,
        library: &dyn Builtins,
    ) -> Result<Arc<Self>, Vec<Diagnostic>> {
        let (mut own, mut errors) = (self.clone(), Vec::new());
        own.members.retain(|member| member.library.hash.is_none());
        let bundled = own.members.len();
        for PluginFile { path, bytes, .. } in &specs.files {
            let added =
                member(&path.text, Library::open(bytes.clone())).and_then(|new| own.add(new));
            let location = || path.span.location().map(Box::new);
            errors.extend(added.err().map(|error| Diagnostic { location: location(), ..error }));
        }
        let carried: Vec<_> =
            own.members[bundled..].iter().map(|own| own.name().to_owned()).collect();
        for folder in &self.folders {
            for file in list(folder).map_err(|error| errors.push(error)).unwrap_or_default() {
                let is_replaced = |new: &Member| carried.iter().any(|name| name == new.name());
                let added = open_file(&file)
                    .and_then(|new| if is_replaced(&new) { Ok(()) } else { own.add(new) });
                errors.extend(added.err());
            }
        }
        if errors.is_empty() {
            errors.extend(specs.isolated.iter().filter_map(|spec| own.isolate(spec).err()));
            errors.extend(own.members.iter().filter_map(|member| shadowed(member, library)));
        }
        if errors.is_empty() {
            let inside = own.members.iter().filter(|member| member.isolation.is_none());
            errors.extend(
                inside.filter_map(|own| Some(explain(&own.origin, own.library.native().err()?))),
            );
        }
        if errors.is_empty() { Ok(Arc::new(own)) } else { Err(errors) }
    }

    fn add(&mut self, new: Member) -> Result<(), Diagnostic> {
        let all = offers(&new.library.manifest);
        for (index, offer @ (kind, name)) in all.iter().enumerate() {
            let earlier =
                self.members.iter().find(|own| offers(&own.library.manifest).contains(offer));
            let other = match earlier {
                Some(other) => format!("{} ({})", other.name(), other.origin),
                None if all[..index].contains(offer) => "another of its tables".into(),
                None if *kind == "the layer" && OWN_LAYERS.contains(&name.as_str()) => {
                    "the runtime".into()
                }
                None => continue,
            };
            let reason = format!("it offers {kind} {name:?}, and so does {other}");
            return Err(refusal(
                codes::OFFERED_TWICE,
                &new.origin,
                &reason,
                "remove or rename one of them",
            ));
        }
        self.members.push(new);
        Ok(())
    }

    fn isolate(&mut self, Isolation { plugin, limit }: &Isolation) -> Result<(), Diagnostic> {
        let error = |message| Diagnostic::error(codes::NOT_ISOLATED, &plugin.span, message);
        let names = self.members.iter().map(Member::name).collect::<Vec<_>>().join(", ");
        let member = self.members.iter_mut().find(|own| plugin.is(own.name()));
        let unknown = || {
            error(format!("there is no plugin {plugin}")).help(format!("the plugins are {names}"))
        };
        let member = member.ok_or_else(unknown)?;
        if !isolation::is_possible() {
            return Err(error(format!("this program cannot start a process for {plugin}"))
                .help("run the project with `bumpless`"));
        }
        member.isolation = Some(Duration::from_nanos(limit.unsigned_abs()));
        Ok(())
    }

    /// Whether exactly this file is one of them.
    pub fn has(&self, file: &PluginFile) -> bool {
        let hash = Some(hash(&file.bytes));
        self.members.iter().any(|member| member.library.hash == hash)
    }

    pub fn status(&self) -> Vec<PluginStatus> {
        self.members.iter().map(Member::status).collect()
    }

    /// The library's types, and those of the plugins.
    pub fn builtins(self: &Arc<Self>, library: Arc<dyn Builtins>) -> Arc<dyn Builtins> {
        if self.types().next().is_none() {
            library
        } else {
            Arc::new(WithPlugins(self.clone(), library))
        }
    }

    fn types(&self) -> impl Iterator<Item = &Declaration> {
        self.members.iter().flat_map(|member| &member.library.types)
    }

    pub(crate) fn members(&self) -> &[Member] {
        &self.members
    }

    pub(crate) fn driver(&self, name: &str) -> Option<(&Member, usize)> {
        self.find(|own| own.manifest.drivers.iter().position(|own| own.eq_ignore_ascii_case(name)))
    }

    pub(crate) fn driver_names(&self) -> Vec<&str> {
        let all = self.members.iter().flat_map(|member| &member.library.manifest.drivers);
        all.map(String::as_str).collect()
    }

    pub(crate) fn layer(&self, name: &str) -> Option<(&Member, usize)> {
        self.find(|own| own.manifest.layers.iter().position(|own| own.0.eq_ignore_ascii_case(name)))
    }

    /// With an index into [`Library::interfaces`].
    pub(crate) fn implementation(&self, service: &str) -> Option<(&Member, usize)> {
        self.find(|own| {
            own.interfaces().position(|interface| own.service_name(interface) == service)
        })
    }

    fn find(&self, position: impl Fn(&Library) -> Option<usize>) -> Option<(&Member, usize)> {
        self.members.iter().find_map(|member| Some((member, position(&member.library)?)))
    }
}

fn shadowed(member: &Member, library: &dyn Builtins) -> Option<Diagnostic> {
    let is_taken =
        |name: &&str| library.find(name, &Catalog::default(), &Scope::default()).is_some();
    let name = member.library.interfaces().map(|own| own.name.as_str()).find(is_taken)?;
    let reason = format!("it offers the type {name:?}, and so does the standard library");
    Some(refusal(codes::OFFERED_TWICE, &member.origin, &reason, "rename the plugin's type"))
}

struct WithPlugins(Arc<Plugins>, Arc<dyn Builtins>);

impl Builtins for WithPlugins {
    fn find(&self, name: &str, catalog: &Catalog, scope: &Scope) -> Option<Declaration> {
        let own = self.0.types().find(|own| own.name().is(name)).cloned();
        own.or_else(|| self.1.find(name, catalog, scope))
    }

    fn namesake_function(&self, name: &str) -> Option<Arc<Function>> {
        self.1.namesake_function(name)
    }

    fn names(&self, kind: TypeKind) -> Vec<String> {
        let own =
            self.0.types().filter(|_| kind == TypeKind::Block).map(Declaration::qualified_name);
        self.1.names(kind).into_iter().chain(own).collect()
    }

    fn constants(&self) -> Vec<Arc<GlobalConstants>> {
        self.1.constants()
    }
}
