apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

patches:
  - target: {kind: PersistentVolumeClaim, name: checkpoints}
    patch: |
      - {op: replace, path: /spec/accessModes, value: [ReadWriteOnce]}
