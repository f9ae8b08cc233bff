OPENQASM 2.0; include "qelib1.inc"; include "g.inc"; qreg q[2]; cx q[0],q[1]; g q[0];
