//! Turns one member of a family into a declaration.

use std::sync::Arc;

use bumpless_formats::parse_types;
use bumpless_model::declaration::{TypeDeclaration, TypeDefinition};
use bumpless_model::st::{Name, TypeSpec, Variable};
use bumpless_model::{Catalog, DataType, Declaration, Generic, Scope, SourceFile, Span};
use minijinja::Value;

use crate::pattern::{Argument, Member};
use crate::template::Family;

/// The data type in a name such as `F_MOVE_1geo::Point`.
#[derive(Clone)]
pub(crate) enum Subject {
    Elementary(String),
    Declared(Arc<TypeDeclaration>),
}

impl Subject {
    pub fn find(name: &str, structured: bool, catalog: &Catalog, scope: &Scope) -> Option<Self> {
        if DataType::from_name(name).is_some() {
            return (!structured).then(|| Self::Elementary(name.to_ascii_uppercase()));
        }
        // A catalog without built-ins, so that a name nested in itself cannot recurse through them.
        let mut data_types = Catalog::default();
        let lower_case = name.to_ascii_lowercase();
        let is_candidate = |own: &&Declaration| {
            matches!(own, Declaration::DataType(_))
                && lower_case.ends_with(&own.name().text.to_ascii_lowercase())
        };
        data_types.add(catalog.declarations().filter(is_candidate).cloned());
        let found = data_types.data_type(&Name::new(name, Span::default()), scope).ok()?;
        let fits = !structured || matches!(found.definition, TypeDefinition::Struct { .. });
        fits.then_some(Self::Declared(found))
    }

    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Elementary(own), Self::Elementary(other)) => own == other,
            (Self::Declared(own), Self::Declared(other)) => Arc::ptr_eq(own, other),
            _ => false,
        }
    }

    fn name(&self) -> String {
        match self {
            Self::Elementary(name) => name.clone(),
            Self::Declared(declared) => Declaration::DataType(declared.clone()).qualified_name(),
        }
    }

    fn members(&self) -> &[Variable] {
        match self {
            Self::Declared(declared) => match &declared.definition {
                TypeDefinition::Struct { members, .. } => members,
                _ => &[],
            },
            Self::Elementary(_) => &[],
        }
    }
}

/// The error says why the generated text is no declaration.
pub(crate) fn declare(
    family: &Family,
    member: &Member,
    subject: Option<&Subject>,
) -> Result<Declaration, String> {
    let members = subject.map(Subject::members).unwrap_or_default();
    let mut arguments = vec![
        ("name", Value::from(identifier(member))),
        ("members", members.iter().map(|member| member.name.text.as_str()).collect()),
    ];
    arguments.extend(member.arguments.iter().map(|(key, argument)| match argument {
        Argument::Count(count) => (*key, Value::from(*count)),
        Argument::Word(word) => (*key, Value::from(*word)),
        Argument::DataType { .. } => (*key, Value::from(subject.map(Subject::name))),
    }));
    let text = family.render(arguments).map_err(|error| error.to_string())?;
    let file = SourceFile::new(format!("<library>/{}", member.name), text);
    let (mut declarations, diagnostics) = parse_types(&file);
    if let Some(diagnostic) = diagnostics.first() {
        return Err(diagnostic.to_string());
    }
    let mut declaration = declarations.pop().ok_or("the template declares nothing")?;
    if let Declaration::Block(block) = &mut declaration
        && let Some(Subject::Declared(declared)) = subject
    {
        let block = Arc::make_mut(block);
        block.name.text.clone_from(&member.name);
        // The members' types and initial values mean what they mean where the struct is declared.
        block.scope = declared.scope.clone();
        let pins = block.interface.inputs.iter_mut().chain(&mut block.interface.outputs);
        let is_stand_in = |pin: &&mut Variable| matches!(&pin.type_spec, TypeSpec::Named(name) if name.is(Generic::Any.name()));
        pins.filter(is_stand_in).zip(members).for_each(|(pin, member)| pin.clone_from(member));
    }
    Ok(declaration)
}

/// The member's name as the textual syntax can declare it: without packages.
fn identifier(member: &Member) -> String {
    let is_configured =
        member.arguments.iter().any(|(_, own)| matches!(own, Argument::DataType { .. }));
    match member.name.rsplit_once("::") {
        Some((_, simple)) if !is_configured => simple.into(),
        _ => member.name.replace("::", "_").replace("__", "_").replace('.', "_"),
    }
}
