//! Each XML dialect gives the same declaration as the textual syntax.

use bumpless_formats::flatten;
use bumpless_model::block::Body;
use bumpless_model::{Catalog, Declaration};

use crate::support::{block, declarations, findings, outline};

pub const COUNTER: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE DeviceType SYSTEM "LibraryElement.dtd">
<FBType Name="Counter">
  <InterfaceList>
    <EventInputs><Event Name="CU" Type="Event"><With Var="PV"/></Event></EventInputs>
    <EventOutputs><Event Name="CUO"/></EventOutputs>
    <InputVars><VarDeclaration Name="PV" Type="INT" ArraySize="" InitialValue="3"/></InputVars>
  </InterfaceList>
  <BasicFB>
    <InternalVars>
      <VarDeclaration Name="Log" Type="STRING[8]" ArraySize="4"/>
    </InternalVars>
    <ECC>
      <ECState Name="Idle"/>
      <ECState Name="Up"><ECAction Algorithm="Count" Output=""/><ECAction Output="CUO"/></ECState>
      <ECTransition Source="Idle" Destination="Up" Condition="CU&amp;PV &lt; 9 OR PV = 20"/>
      <ECTransition Source="Up" Destination="Idle" Condition="1"/>
    </ECC>
    <Algorithm Name="Count"><ST Text="// Note&#13;&#10;Log[0] := &apos;ä&#x3C;';"/></Algorithm>
  </BasicFB>
</FBType>"#;

#[test]
fn a_basic_block_reads_alike_in_all_dialects() {
    let expected = declarations(
        "FUNCTION_BLOCK Counter EVENT_INPUT CU WITH PV; END_EVENT EVENT_OUTPUT CUO; END_EVENT
        VAR_INPUT PV : INT := 3; END_VAR VAR Log : ARRAY[4] OF STRING[8]; END_VAR
        EC_STATES Idle; Up : Count, -> CUO; END_STATES
        EC_TRANSITIONS Idle TO Up := CU[PV < 9 OR PV = 20]; Up TO Idle := 1; END_TRANSITIONS
        ALGORITHM Count Log[0] := 'ä<'; END_ALGORITHM END_FUNCTION_BLOCK",
    );
    let code = r#"<ST Text="// Note&#13;&#10;Log[0] := &apos;ä&#x3C;';"/>"#;
    for (old, new) in [
        (code, code),
        (code, "<ST Text=\"// Note\nLog[0] := 'ä&lt;';\"/>"),
        (code, "<ST><![CDATA[Log[0] := 'ä<';]]></ST>"),
        (code, "<ST>Log<![CDATA[[0]]]><!-- > --> := 'ä&lt;';</ST>"),
        (code, "<ST><![CDATA[ALGORITHM Count\nLog[0] := 'ä<';\nEND_ALGORITHM\n]]></ST>"),
        ("CU&amp;PV &lt; 9 OR PV = 20", "CU[PV &lt; 9 OR PV = 20]"),
        ("<?xml", "\n\n<?xml"),
        ("<ECState Name=\"Idle\"", "<ecstate NAME=\"Idle\""),
    ] {
        assert_eq!(declarations(&COUNTER.replace(old, new)), expected, "{new}");
    }
}

#[test]
fn errors_point_into_attributes_and_cdata() {
    let simple = |code: &str| {
        format!(
            "<FBType Name='B'><SimpleFB><Algorithm Name='A'>\n{code}</Algorithm></SimpleFB></FBType>"
        )
    };
    assert_eq!(findings(&simple(r#"<ST Text="ä := 1 &lt; 2;&#13;&#10;b = 1;"/>"#)), ["E0110 2:37"]);
    assert_eq!(
        findings(&simple("<ST><![CDATA[a := 1;\n]]><![CDATA[  b := ?;]]></ST>")),
        ["E0111 3:20"]
    );
    assert_eq!(findings(&COUNTER.replace("&lt; 9", "&lt; &lt;")), ["E0110 16:78"]);
}

#[test]
fn damaged_files_say_where() {
    assert_eq!(findings(&COUNTER.replace("</ECC>", "")), ["E0120 20:3"]);
    assert_eq!(findings(&COUNTER.replace("\n</FBType>", "")), ["E0120 20:13"]);
    assert_eq!(findings(&COUNTER.replace(" Condition=\"1\"", "")), ["E0121 17:7"]);
    assert_eq!(
        findings(&COUNTER.replace("<ECTransition Source=\"Up\"", "<ECTransit")),
        ["W0122 17:7"]
    );
    assert_eq!(findings("<html Name='x'/>"), ["E0104 1:1"]);
    assert_eq!(findings("<!DOCTYPE a [<!ENTITY b 'c'>]><FBType Name='&b;'/>"), ["E0120 1:14"]);
}

#[test]
fn other_declarations_read_like_text() {
    let data_type = |inner: &str| format!("<DataType Name='T' Namespace='a.b'>{inner}</DataType>");
    let range = "<Subrange LowerLimit='-1' UpperLimit='2'/>";
    for (xml, text) in [
        (data_type("<StructuredType><VarDeclaration Name='m' Type='INT' ArraySize='0..1,1..2'/></StructuredType>"),
            "TYPE T : STRUCT m : ARRAY[0..1, 1..2] OF INT; END_STRUCT END_TYPE"),
        (data_type("<EnumeratedType InitialValue='Y'><EnumeratedValue Name='X'/><EnumeratedValue Name='Y'/></EnumeratedType>"),
            "TYPE T : (X, Y) := Y; END_TYPE"),
        (data_type(&format!("<ArrayType BaseType='BOOL'>{range}</ArrayType>")), "TYPE T : ARRAY[-1..2] OF BOOL; END_TYPE"),
        (data_type(&format!("<SubrangeType BaseType='INT'>{range}</SubrangeType>")), "TYPE T : INT(-1..2); END_TYPE"),
        ("<AdapterType Name='A' Namespace='a.b'><InterfaceList><EventInputs><Event Name='E' Type='EInit'/></EventInputs></InterfaceList></AdapterType>".into(),
            "ADAPTER A EVENT_INPUT E : EInit; END_EVENT END_ADAPTER"),
        ("<Function Name='F'><FunctionBody><ST>PACKAGE a::b; FUNCTION F : INT F := 1; END_FUNCTION</ST></FunctionBody></Function>".into(),
            "FUNCTION F : INT F := 1; END_FUNCTION"),
        ("<GlobalConstants Name='G'><CompilerInfo packageName='a::b'><Import declaration='c::*'/></CompilerInfo>
            <GlobalConstants><VarDeclaration Name='K' Type='INT' InitialValue='1'/></GlobalConstants></GlobalConstants>".into(),
            "IMPORT c::*; GLOBALCONSTANTS G VAR_GLOBAL CONSTANT K : INT := 1; END_VAR END_GLOBALCONSTANTS"),
        ("<FBType Name='B' Namespace='a.b'><SimpleFB><Method Name='M' Type='INT'><ST Text='M := x;'/>
            <InputVars><VarDeclaration Name='x' Type='INT'/></InputVars></Method></SimpleFB></FBType>".into(),
            "FUNCTION_BLOCK B METHOD M : INT VAR_INPUT x : INT; END_VAR M := x; END_METHOD END_FUNCTION_BLOCK"),
    ] {
        assert_eq!(declarations(&xml), declarations(&format!("PACKAGE a::b; {text}")), "{xml}");
    }
}

#[test]
fn networks_lose_their_dialect() {
    let inner = "<FBType Name='Inner' Namespace='Main'><InterfaceList>
        <InputVars><VarDeclaration ID='A1' Name='IN' Type='BOOL'/></InputVars></InterfaceList></FBType>";
    let outer = block(
        "<FBType Name='Outer'><InterfaceList><InputVars><VarDeclaration ID='B1' Name='X' Type='BOOL'/></InputVars></InterfaceList>
        <FBNetwork><Input Name='X'/>
          <FB ID='1' Name='Own' Type='Inner' Namespace='Main'><Parameter Name='$A1' Value='TRUE'/></FB>
          <FB ID='2' Name='Sum' Type='ADD_19AF'><Parameter Name='$IN1' Value='1'/><Parameter Name='IN2' Value=''/>
            <Attribute Name='Configuration.GenericFBType.InterfaceParams' Value='Runtime.Standard#CNT:=3;IN${CNT}:INT'/></FB>
          <FB Name='Mux' Type='a::STRUCT_MUX'><Attribute Name='StructuredType' Value='geo::Point'/></FB>
          <DataConnections>
            <Connection Source='$B1' Destination='$1.A1'/>
            <Connection Source='$2.OUT' Destination='Mux.x'/>
            <Connection Source='X' Destination='Mux.y'><Attribute Name='Negated' Value='true'/></Connection>
          </DataConnections>
        </FBNetwork></FBType>",
    );
    let mut catalog = Catalog::default();
    catalog.add([Declaration::Block(block(inner))]);
    let Body::Composite(network) = &outer.body else { panic!("no composite") };
    let expected = [
        "Own:Main::Inner IN=TRUE",
        "Sum:ADD_3 IN1=1",
        "Mux:a::STRUCT_MUX_1geo::Point",
        "X>Own.IN",
        "Sum.OUT>Mux.x",
        "X.NOT>Mux.y",
    ];
    assert_eq!(outline(&flatten(network.clone(), &catalog).0), expected);
}

#[test]
fn ecostruxure_pins_keep_their_role_and_namespace() {
    let xml = "<FBType Name='B'><InterfaceList>
        <InputVars><VarDeclaration Name='V' Type='S' Namespace='a.b'/></InputVars>
        <AdapterInputs><Adapter Name='In' Type='A' Namespace='Main'/></AdapterInputs>
        <AdapterOutputs><Adapter Name='Out' Type='A'/></AdapterOutputs></InterfaceList></FBType>";
    let text = "FUNCTION_BLOCK B VAR_INPUT V : a::b::S; END_VAR
        PLUGS Out : A; END_PLUGS SOCKETS In : Main::A; END_SOCKETS END_FUNCTION_BLOCK";
    assert_eq!(block(xml), block(text));
}
