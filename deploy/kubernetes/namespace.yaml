apiVersion: v1
kind: Namespace
metadata:
  name: dsgt
  labels:
    pod-security.kubernetes.io/enforce: restricted
