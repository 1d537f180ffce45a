* Two coupled global wires on a chip, each 4 mm long: 16 sections of 25 RLC segments
* Pins: the two drivers, then the two receivers

.param rseg=0.11 lseg=4.5p cseg=1.6f ccouple=0.7f kcouple=0.45

.subckt segment a1 b1 a2 b2
Ra a1 am {rseg}
La am a2 {lseg}
Ca a2 0 {cseg}
Rb b1 bm {1.1*rseg}
Lb bm b2 {lseg}
Cb b2 0 {0.9*cseg}
Cc a2 b2 {ccouple}
Kab La Lb {kcouple}
.ends segment

.subckt span a1 b1 a2 b2
X1 a1 b1 p1 q1 segment
X2 p1 q1 p2 q2 segment
X3 p2 q2 p3 q3 segment
X4 p3 q3 p4 q4 segment
X5 p4 q4 a2 b2 segment
.ends span

.subckt section a1 b1 a2 b2
X1 a1 b1 p1 q1 span
X2 p1 q1 p2 q2 span
X3 p2 q2 p3 q3 span
X4 p3 q3 p4 q4 span
X5 p4 q4 a2 b2 span
.ends section

.subckt chip drive_a drive_b load_a load_b
X1 drive_a drive_b p1 q1 section
X2 p1 q1 p2 q2 section
X3 p2 q2 p3 q3 section
X4 p3 q3 p4 q4 section
X5 p4 q4 p5 q5 section
X6 p5 q5 p6 q6 section
X7 p6 q6 p7 q7 section
X8 p7 q7 p8 q8 section
X9 p8 q8 p9 q9 section
X10 p9 q9 p10 q10 section
X11 p10 q10 p11 q11 section
X12 p11 q11 p12 q12 section
X13 p12 q12 p13 q13 section
X14 p13 q13 p14 q14 section
X15 p14 q14 p15 q15 section
X16 p15 q15 load_a load_b section
* Pads, and a repeater stub half-way along wire a
Cpad1 drive_a 0 40f
Cpad2 drive_b 0 40f
Rstub p8 stub 35
Cstub stub 0 25f
.ends chip
