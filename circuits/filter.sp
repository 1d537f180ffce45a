* A fifth-order Butterworth low-pass for 50 ohms and 1 GHz, with lossy coils
.subckt coil a b params: l=10n r=0.4
L1 a m {l}
R1 m b {r}
Cw a b 30f
.ends coil

.subckt lowpass in out
C1 in 0 1.967p
X1 in mid coil l=12.876n
C2 mid 0 6.366p
X2 mid out coil l=12.876n
C3 out 0 1.967p
.ends lowpass
