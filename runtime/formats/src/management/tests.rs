use bumpless_model::command::{Action, Operation, Reading, Reason, Reply, TypeKind, Watched};
use bumpless_model::value::store_text;
use bumpless_model::{DataType, Elementary, Value};

use super::*;

fn request(action: &str, body: &str) -> Request {
    parse_request("RES", &format!(r#"<Request ID="7" Action="{action}">{body}</Request>"#))
}

fn action(action: &str, body: &str) -> Action {
    let command = request(action, body).command.unwrap();
    assert_eq!(parse_object("RES", action, body).as_ref(), Ok(&command));
    command.action
}

fn response(reply: &Reply) -> String {
    let mut out = String::new();
    write_response(&mut out, &request("START", ""), Ok(reply));
    assert!(out.is_ascii() && out.len() <= MAX_MESSAGE);
    roxmltree::Document::parse(&out).unwrap();
    out
}

fn string(text: &str) -> Value {
    let mut value = Value::zero(DataType::String { wide: false, capacity: 2000 });
    store_text(&value.data_type, &mut value.bytes, text.chars());
    value
}

fn watch(block: &str, port: &str, value: Value, generic: bool) -> Watched {
    let reading = Reading::Data { value, forced: false, generic };
    Watched { resource: "RES".into(), block: block.into(), port: port.into(), reading }
}

#[test]
fn each_request_becomes_its_action() {
    let (name, pin) = (|| "X".to_owned(), || "X.P".to_owned());
    let write =
        |source, more| format!(r#"<Connection Source="{source}" Destination="X.P"{more}/>"#);
    let (source, destination) = ("A.Q".to_owned(), pin());
    let create = Action::Create { name: name(), type_name: "p::T".into() };
    let query = |kind, name| Action::QueryType { kind, name };
    let operate = |operation, name| Action::Operate { operation, name };
    for (verb, body, expected) in [
        ("CREATE", r#"<FB Name="X" Type="p::T" />"#, create.clone()),
        ("create", "<FB Type='p::T#v2:SHA3-512:a=' name = 'X#'></FB>", create),
        ("DELETE", r#"<FB Name="X" Type=""/>"#, Action::Delete { name: name() }),
        ("DELETE", &write("A.Q", ""), Action::Disconnect { source, destination }),
        ("STOP", "", operate(Operation::Stop, None)),
        ("KILL", r#"<FB Name="X" Type=""/>"#, operate(Operation::Kill, Some(name()))),
        ("WRITE", &write("$E", ""), Action::Trigger { pin: pin() }),
        ("WRITE", &write("$er", ""), Action::ResetCount { pin: pin() }),
        ("WRITE", &write("*", r#" force="false""#), Action::ClearForce { pin: pin() }),
        ("READ", &write("X.P", ""), Action::Read { pin: pin() }),
        ("READ", "<Watches/>", Action::ReadWatches),
        ("CREATE", r#"<Watch Source="X.P" Destination="*" />"#, Action::AddWatch { pin: pin() }),
        ("DELETE", r#"<Watch Source="X.P" Destination="*" />"#, Action::RemoveWatch { pin: pin() }),
        ("QUERY", r#"<FB Name="*" Type="*"/>"#, Action::QueryBlocks),
        ("QUERY", &write("*", ""), Action::QueryConnections),
        ("QUERY", r#"<AdapterType Name="*" />"#, query(TypeKind::Adapter, None)),
        ("QUERY", r#"<DataType Name="X#h" />"#, query(TypeKind::DataType, Some(name()))),
    ] {
        assert_eq!(action(verb, body), expected, "{body}");
    }
    let force = action("WRITE", &write("5", r#" force="true""#));
    assert!(matches!(force, Action::Force { value, .. } if value.text == "5"));
    let parameter = action("WRITE", r#"<Parameter Value="T#1s" Reference="X.P" />"#);
    assert_eq!(parameter, action("WRITE", &write("T#1s", "")));
}

#[test]
fn references_are_resolved_and_a_bare_ampersand_stays() {
    let body =
        r#"<Connection Source="&apos;R&D &amp;lt; &#228;&#x21; &x; &&apos;" Destination="X.P"/>"#;
    let Action::Write { value, .. } = action("WRITE", body) else { panic!() };
    assert_eq!(value.text, "'R&D &lt; ä! &x; &'");
}

#[test]
fn bad_requests_get_a_reason_and_keep_their_id() {
    use Reason::{InvalidObject, UnsupportedCommand};
    for (verb, body, reason, code) in [
        ("JUMP", "", UnsupportedCommand, "E0182"),
        ("CREATE", "", InvalidObject, "E0183"),
        ("KILL", "<Connection/>", InvalidObject, "E0183"),
        ("KILL", r#"<FB Name=""/>"#, InvalidObject, "E0184"),
        ("CREATE", r#"<FB Name="X"/>"#, InvalidObject, "E0184"),
        ("WRITE", r#"<Connection Source="1" Destination="X" force="y"/>"#, InvalidObject, "E0184"),
        ("DELETE", r#"<FB Name="X"/><FB Name="Y"/>"#, InvalidObject, "E0180"),
        ("DELETE", r#"<FB Name="X" Name="Y"/>"#, InvalidObject, "E0180"),
        ("CREATE", r#"<FBType Name="T">lua</FBType>"#, UnsupportedCommand, "E0185"),
    ] {
        let Request { id, command, .. } = request(verb, body);
        let refusal = command.unwrap_err();
        assert_eq!((&*id, refusal.reason, &*refusal.diagnostics[0].code), ("7", reason, code));
    }
    let long_id = format!(r#"<Request ID="{}" Action="START"/>"#, "9".repeat(65));
    for xml in ["", "ä", r#"<Reply ID="1" Action="START"/>"#, &long_id] {
        assert_eq!(parse_request("", xml).command.unwrap_err().reason, UnsupportedCommand);
    }
}

#[test]
fn responses_have_the_shapes_that_the_ide_reads() {
    assert_eq!(response(&Reply::Done), r#"<Response ID="7" />"#);
    assert_eq!(response(&Reply::Blocks(vec![])), r#"<Response ID="7" />"#);
    assert_eq!(
        response(&Reply::Blocks(vec![("App.X".into(), "E_CTU".into())])),
        r#"<Response ID="7"><FBList><FB name="App.X" type="E_CTU"/></FBList></Response>"#
    );
    let five = Value::from_bits(Elementary::Int, 5);
    let event = Reading::Event { count: 3, millis: 8150 };
    let watches = vec![
        watch("X", "IN", five.clone(), true),
        Watched { reading: event, ..watch("X", "CU", five, false) },
        watch("Y", "S", string("a"), false),
    ];
    let expected = concat!(
        r#"<Response ID="7"><Watches><Resource name="RES"><FB name="X">"#,
        r#"<Port name="IN"><Data value="INT#5" forced="false"/></Port>"#,
        r#"<Port name="CU"><Data value="3" time="8150"/></Port></FB><FB name="Y">"#,
        r#"<Port name="S"><Data value="&apos;a&apos;" forced="false"/></Port>"#,
        "</FB></Resource></Watches></Response>"
    );
    assert_eq!(response(&Reply::Watches(watches)), expected);
}

#[test]
fn a_type_query_with_a_hash_is_answered_without_a_body() {
    let reply = Reply::Type { kind: TypeKind::Block, name: "T".into() };
    assert_eq!(response(&reply), r#"<Response ID="7"><FBType Name="T#"/></Response>"#);
    let mut out = String::new();
    write_response(&mut out, &request("QUERY", r#"<FBType Name="T#v2"/>"#), Ok(&reply));
    assert_eq!(out, r#"<Response ID="7" />"#);
}

#[test]
fn text_stays_text_and_never_looks_like_a_failure() {
    let text = "\"/><a> & Füll\n😀 Reason";
    let xml = response(&Reply::Value { pin: "X.S".into(), value: string(&format!("{text}\x01")) });
    assert!(!xml.contains("Reason"));
    let document = roxmltree::Document::parse(&xml).unwrap();
    let read = document.descendants().find_map(|node| node.attribute("Destination"));
    assert_eq!(read.unwrap(), format!("{text}$01"));
}

#[test]
fn long_watches_are_shortened_and_long_lists_refused() {
    let array = Value::zero(DataType::array(Elementary::Int.into(), 0, 999_999).unwrap());
    let shown = format!("[{}...]", "0,".repeat(100));
    assert!(
        response(&Reply::Watches(vec![watch("X", "A", array.clone(), false)])).contains(&shown)
    );
    let texts = vec![watch("X", "S", string(&"a".repeat(2000)), false); 100];
    assert_eq!(response(&Reply::Watches(texts)).matches("a...").count(), 100);

    let overflow = r#"<Response ID="7" Reason="OVERFLOW" />"#;
    assert_eq!(response(&Reply::Value { pin: "X.A".into(), value: array }), overflow);
    let names = |length| response(&Reply::TypeNames(vec!["a".repeat(length)]));
    let room = MAX_MESSAGE - names(1).len() + 1;
    assert_eq!((names(room).len(), names(room + 1).as_str()), (MAX_MESSAGE, overflow));
}
