//! A whole file of declarations: its package, data types and constants.

use std::sync::Arc;

use bumpless_model::declaration::{Function, GlobalConstants, TypeDeclaration, TypeDefinition};
use bumpless_model::st::{Expression, Name};
use bumpless_model::{Declaration, Diagnostic, Scope};

use super::lexer::Kind;
use super::parser::{Parsed, Parser};
use crate::codes;
use crate::types::Contents;

const MAX_SCOPE_LINES: usize = 1000;

pub const DECLARATIONS: [&str; 6] =
    ["FUNCTION_BLOCK", "SUBAPPLICATION", "ADAPTER", "FUNCTION", "TYPE", "GLOBALCONSTANTS"];

impl Parser<'_> {
    /// `scope` is that of the XML file around the text, if there is one.
    pub fn unit(&mut self, mut scope: Arc<Scope>) -> Contents {
        let mut contents = Contents::default();
        // After a broken PACKAGE or IMPORT, names could mean the wrong things.
        let mut scope_is_sound = true;
        let mut scope_lines = 0;
        while !self.at_end() {
            let failures = self.failures;
            let mut found = Vec::new();
            match self.text().to_ascii_uppercase().as_str() {
                "FUNCTION_BLOCK" | "SUBAPPLICATION" | "ADAPTER" => found.push(self.block(&scope)),
                "FUNCTION" => {
                    let function = Function { scope: scope.clone(), callable: self.callable() };
                    found.push(Declaration::Function(function.into()));
                }
                "TYPE" => self.data_types(&scope, &mut found, &mut contents.broken),
                "GLOBALCONSTANTS" => found.push(self.constants(&scope)),
                "PACKAGE" | "IMPORT" if scope_lines == MAX_SCOPE_LINES => {
                    let message =
                        format!("the file has more than {MAX_SCOPE_LINES} packages and imports");
                    let error = Diagnostic::error(codes::LIMIT, &self.span(), message);
                    self.give_up(error.help("import a whole package with `IMPORT name::*;`"));
                }
                "PACKAGE" | "IMPORT" => {
                    scope_lines += 1;
                    if self.scope_line(&mut scope).is_err() {
                        scope_is_sound = false;
                        self.skip_until(|parser| parser.at(";"));
                    }
                }
                ";" => self.advance(),
                _ => {
                    self.unexpected(
                        "a declaration",
                        &format!("start with {}", DECLARATIONS.join(", ")),
                    );
                    self.advance();
                    while !(self.at_end() || self.at_any(&DECLARATIONS) && self.at_boundary()) {
                        self.advance();
                    }
                }
            }
            if self.failures == failures && scope_is_sound {
                contents.declarations.extend(found);
            } else {
                contents.broken.extend(found.iter().map(|own| own.name().text.clone()));
            }
        }
        contents.diagnostics = std::mem::take(&mut self.diagnostics);
        contents
    }

    fn scope_line(&mut self, scope: &mut Arc<Scope>) -> Parsed<()> {
        let is_package = self.at("PACKAGE");
        self.advance();
        let mut name = self.name("the name of a package")?.text;
        if is_package {
            Arc::make_mut(scope).package = name;
        } else {
            if self.eat("::") {
                self.expect("*")?;
                name += "::*";
            }
            Arc::make_mut(scope).imports.push(name);
        }
        self.semicolon()
    }

    fn data_types(
        &mut self,
        scope: &Arc<Scope>,
        found: &mut Vec<Declaration>,
        broken: &mut Vec<String>,
    ) {
        let opened = self.span();
        self.advance();
        while !self.at_boundary() {
            if self.eat(";") {
                continue;
            }
            let name = self.text();
            match self.data_type(scope) {
                Ok(declaration) => found.push(Declaration::DataType(declaration.into())),
                Err(_) => {
                    broken.push(name.to_owned());
                    self.skip_until(|parser| parser.at(";"));
                }
            }
        }
        self.close("END_TYPE", &opened);
    }

    fn data_type(&mut self, scope: &Arc<Scope>) -> Parsed<TypeDeclaration> {
        let name = self.name("the name of a data type")?;
        self.expect(":")?;
        let definition = if self.eat("STRUCT") {
            TypeDefinition::Struct { members: self.variables("END_STRUCT"), asn1_number: None }
        } else if self.at("(")
            || *self.kind() == Kind::Word && self.sees(1, "(") && self.sees(3, ":=")
        {
            // The base type in `INT (Low := 1)` changes nothing: an enum is always a DINT.
            self.skip_until(|parser| parser.at("("));
            self.advance();
            let enumerators = self.list(Self::enumerator)?;
            self.expect(")")?;
            TypeDefinition::Enum(enumerators)
        } else {
            TypeDefinition::Alias(self.nested(Self::type_spec)?)
        };
        let initial = self.eat(":=").then(|| self.value()).transpose()?;
        if !self.at("END_TYPE") && !matches!(definition, TypeDefinition::Struct { .. }) {
            self.semicolon()?;
        }
        Ok(TypeDeclaration { name, scope: scope.clone(), definition, initial })
    }

    fn enumerator(&mut self) -> Parsed<(Name, Option<Expression>)> {
        let name = self.name("the name of an enumerator")?;
        Ok((name, self.eat(":=").then(|| self.expression()).transpose()?))
    }

    fn constants(&mut self, scope: &Arc<Scope>) -> Declaration {
        let opened = self.span();
        self.advance();
        let name = self.name("a name for the constants").unwrap_or_default();
        let mut constants = Vec::new();
        while self.eat("VAR_GLOBAL") {
            if !self.at("CONSTANT") {
                self.unexpected("`CONSTANT`", "IEC 61499 has no global variables, only constants");
            }
            constants.extend(self.variables("END_VAR"));
        }
        self.close("END_GLOBALCONSTANTS", &opened);
        Declaration::Constants(GlobalConstants { name, scope: scope.clone(), constants }.into())
    }
}
