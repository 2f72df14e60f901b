<?xml version="1.0" encoding="UTF-8"?>
<!-- Radio 1105 answers with PCMU and RFC 4733, is held and retrieved, and hangs up with a cause. -->
<scenario name="answers">
  <recv request="OPTIONS" optional="true" next="options"/>
  <recv request="INVITE" rrs="true"><action>
    <ereg regexp="^INVITE sip:T1105@" search_in="msg" check_it="true" assign_to="found"/>
    <ereg regexp="P-Asserted-Identity: .sip:405550123@" search_in="msg" check_it="true" assign_to="found"/>
    <ereg regexp="From: ([^[:cntrl:]]*)" search_in="msg" check_it="true" assign_to="found,caller"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_From:]
    [last_To:];tag=radio
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:radio@[local_ip]:[local_port]>
    Content-Length: 0
  ]]></send>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=radio
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:radio@[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0 101
    a=rtpmap:101 telephone-event/8000
    a=sendrecv
  ]]></send>
  <recv request="ACK"/>

  <recv request="INVITE"><action>
    <ereg regexp="a=sendonly" search_in="msg" check_it="true" assign_to="found"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:radio@[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 2 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0 101
    a=rtpmap:101 telephone-event/8000
    a=recvonly
  ]]></send>
  <recv request="ACK"/>

  <recv request="INVITE"><action>
    <ereg regexp="a=sendrecv" search_in="msg" check_it="true" assign_to="found"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:radio@[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 3 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0 101
    a=rtpmap:101 telephone-event/8000
    a=sendrecv
  ]]></send>
  <recv request="ACK"/>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:T1105@[local_ip]:[local_port]>;tag=radio
    To: [$caller]
    [last_Call-ID:]
    CSeq: 1 BYE
    Reason: Q.850;cause=17
    Content-Length: 0
  ]]></send>
  <recv response="200" next="end"/>

  <label id="options"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=radio
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <label id="end"/>
  <Reference variables="found"/>
</scenario>
