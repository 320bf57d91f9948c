//! IEC 61499-2 XML, as 4diac IDE 1.x to 3.x, FBDK and EcoStruxure Automation Expert save it.

mod behaviour;
mod characters;
mod data_type;
pub mod eclipse;
mod interface;
mod network;
mod reader;
mod rfb;
pub mod system;

use std::sync::Arc;

use bumpless_model::block::Body;
use bumpless_model::declaration::{AdapterType, Function, GlobalConstants};
use bumpless_model::st::{Callable, Name};
use bumpless_model::{BlockType, Declaration, SourceFile};

pub use self::network::PIN_ID_MARK;
use self::reader::{Element, Reader, child, is};
use crate::codes;
use crate::text::Parser;
use crate::types::Contents;

pub fn contents(file: &Arc<SourceFile>) -> Contents {
    let (found, diagnostics) = Reader::read(file, |reader, root| {
        let name = reader.name(root, "Name");
        (name.text.clone(), reader.declarations(root, name))
    });
    let mut contents = Contents { diagnostics, ..Contents::default() };
    match found {
        Some((name, _)) if contents.diagnostics.iter().any(|own| own.is_error()) => {
            contents.broken.push(name)
        }
        Some((_, declarations)) => contents.declarations = declarations,
        None => {}
    }
    contents
}

impl Reader<'_> {
    fn declarations(&mut self, root: Element<'_>, name: Name) -> Vec<Declaration> {
        let scope = self.scope.clone();
        let declaration = match root.tag_name().name().to_ascii_lowercase().as_str() {
            "fbtype" | "subapptype" => Declaration::Block(self.block(root, name).into()),
            "adaptertype" => {
                self.check_children(root, &["InterfaceList"]);
                let interface = self.interface(root).0;
                Declaration::Adapter(AdapterType { name, scope, interface }.into())
            }
            "datatype" => return self.data_type(root, name).into_iter().collect(),
            "function" => return self.functions(root, name),
            "globalconstants" => {
                let mut constants = self.variables(root, "GlobalConstants");
                constants.iter_mut().for_each(|variable| variable.constant = true);
                Declaration::Constants(GlobalConstants { name, scope, constants }.into())
            }
            // Every resource is a container and every device is this one, so these add no type.
            "resourcetype" | "devicetype" => {
                self.own_variables(root);
                child(root, "FBNetwork").map(|network| self.network(network, &[]));
                return Vec::new();
            }
            _ => {
                let message = format!("<{}> does not declare a type", root.tag_name().name());
                let help =
                    "use an FBType, SubAppType, AdapterType, DataType, Function or GlobalConstants";
                self.error(codes::WRONG_KIND_OF_FILE, &self.span(root), message, help);
                return Vec::new();
            }
        };
        vec![declaration]
    }

    fn block(&mut self, root: Element<'_>, name: Name) -> BlockType {
        let known = [
            "InterfaceList",
            "SubAppInterfaceList",
            "BasicFB",
            "SimpleFB",
            "RFB",
            "FBNetwork",
            "SubAppNetwork",
        ];
        self.check_children(root, &known);
        let (interface, pin_ids) = self.interface(root);
        let network = self.inner_network(root, &interface, &pin_ids);
        let body = if is(root, "SubAppType") {
            Body::SubApplication(network.unwrap_or_default())
        } else if let Some(basic) = child(root, "BasicFB") {
            self.basic(basic, &interface)
        } else if let Some(rfb) = child(root, "RFB") {
            self.reconfigurable(rfb, &interface)
        } else if let Some(simple) = child(root, "SimpleFB") {
            self.simple(simple)
        } else {
            network.map_or(Body::Service { variables: Vec::new() }, Body::Composite)
        };
        let attributes = [reader::attributes(root), pin_ids].concat();
        BlockType { name, scope: self.scope.clone(), attributes, interface, body }
    }

    /// The body holds the function's whole source, and the interface around it only repeats that.
    fn functions(&mut self, root: Element<'_>, name: Name) -> Vec<Declaration> {
        let body = child(root, "FunctionBody").unwrap_or(root);
        let Ok(source) = self.structured_text(body).map(|element| self.code(element)) else {
            let callable = self.foreign_function(root, body, name);
            return vec![Declaration::Function(
                Function { scope: self.scope.clone(), callable }.into(),
            )];
        };
        let contents = Parser::new(&source, true).unit(self.scope.clone());
        if contents.declarations.is_empty() && contents.diagnostics.is_empty() {
            let message = format!("the body does not declare {name}");
            self.error(
                codes::INCOMPLETE_ELEMENT,
                &self.span(body),
                message,
                "write FUNCTION .. END_FUNCTION",
            );
        }
        contents.diagnostics.into_iter().for_each(|error| self.report(error));
        contents.declarations
    }

    fn foreign_function(&mut self, root: Element<'_>, body: Element<'_>, name: Name) -> Callable {
        let foreign_language = self.structured_text(body).err();
        let mut parameters =
            child(root, "InterfaceList").map(|list| self.parameters(list)).unwrap_or_default();
        let result = parameters.iter().position(|(_, variable)| variable.name.text.is_empty());
        let return_type = result.map(|index| parameters.remove(index).1.type_spec);
        Callable { name, return_type, parameters, foreign_language, ..Callable::default() }
    }
}
