//! Data types.

use bumpless_model::Declaration;
use bumpless_model::declaration::{TypeDeclaration, TypeDefinition};
use bumpless_model::st::{Dimension, Expression, Name, TypeSpec};

use super::reader::{Element, Reader, child, children, is, text};
use crate::codes;

const MAX_DIMENSIONS: usize = 32;
const KINDS: [&str; 5] =
    ["StructuredType", "EnumeratedType", "ArrayType", "SubrangeType", "DirectlyDerivedType"];

impl Reader<'_> {
    pub fn data_type(&mut self, root: Element<'_>, name: Name) -> Option<Declaration> {
        let Some(kind) = KINDS.iter().find_map(|kind| child(root, kind)) else {
            let help = format!("add one of {}", KINDS.join(", "));
            self.error(
                codes::INCOMPLETE_ELEMENT,
                &name.span,
                format!("{name} has no definition"),
                &help,
            );
            return None;
        };
        let mut initial = self.value(kind, "InitialValue");
        let definition = if is(kind, "StructuredType") {
            let asn1_number =
                child(root, "ASN1Tag").and_then(|tag| text(tag, "Number")?.parse().ok());
            TypeDefinition::Struct { members: self.variables(root, "StructuredType"), asn1_number }
        } else if is(kind, "EnumeratedType") {
            let values = self.listed(root, "EnumeratedType", &["EnumeratedValue"]).into_iter();
            TypeDefinition::Enum(
                values.map(|own| (self.name(own, "Name"), self.expression(own, "Value"))).collect(),
            )
        } else if is(kind, "ArrayType") {
            initial = initial.or_else(|| self.value(kind, "InitialValues"));
            let limits = self.limits(kind).into_iter();
            let dimensions = limits.map(|(lower, upper)| Dimension::Range(lower, upper)).collect();
            TypeDefinition::Alias(TypeSpec::Array {
                dimensions,
                element: self.type_spec(kind, "BaseType").into(),
            })
        } else if is(kind, "SubrangeType") {
            let base = self.name(kind, "BaseType");
            TypeDefinition::Alias(self.subrange(kind, base)?)
        } else {
            TypeDefinition::Alias(self.type_spec(kind, "BaseType"))
        };
        Some(Declaration::DataType(
            TypeDeclaration { name, scope: self.scope.clone(), definition, initial }.into(),
        ))
    }

    pub fn subrange(&mut self, parent: Element<'_>, base: Name) -> Option<TypeSpec> {
        let (lower, upper) = self.limits(parent).into_iter().next()?;
        Some(TypeSpec::Subrange { base, lower: lower.into(), upper: upper.into() })
    }

    /// The `Subrange` children, of which there has to be one or a few.
    fn limits(&mut self, parent: Element<'_>) -> Vec<(Expression, Expression)> {
        if !(1..=MAX_DIMENSIONS).contains(&children(parent, "Subrange").count()) {
            let message =
                format!("<{}> needs 1 to {MAX_DIMENSIONS} ranges", parent.tag_name().name());
            let help = "write each as <Subrange LowerLimit=\"0\" UpperLimit=\"9\"/>";
            self.error(codes::INCOMPLETE_ELEMENT, &self.span(parent), message, help);
        }
        let limits = |range| {
            let [lower, upper] = ["LowerLimit", "UpperLimit"].map(|limit| {
                self.name(range, limit);
                self.expression(range, limit)
            });
            lower.zip(upper)
        };
        children(parent, "Subrange").filter_map(limits).collect()
    }

    fn expression(&mut self, element: Element<'_>, attribute: &str) -> Option<Expression> {
        let written = self.excerpt(element, attribute)?;
        self.parse(&written, |parser| parser.expression())
    }
}
